"""The service type of each region, for the least cost (Kim and Schonfeld 2014)."""
