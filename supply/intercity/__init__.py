"""Intercity routes along a freeway, run direct, as feeders or through hubs (Lan and Chiou 1999)."""
