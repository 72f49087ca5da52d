"""From a GTFS feed to a timed-transfer study of its hub."""
