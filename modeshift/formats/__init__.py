"""Outside formats: tables whose columns carry units, GTFS feeds and TNTP networks."""
