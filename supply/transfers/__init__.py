"""Timed transfers under random arrivals: waits, their simulation, and the search for the best pulse."""
