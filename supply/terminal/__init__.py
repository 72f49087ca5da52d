"""Routes that meet at one terminal (Lee and Schonfeld 1993)."""
