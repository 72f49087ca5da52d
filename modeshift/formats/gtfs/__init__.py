"""GTFS feeds: their tables, one day of their service, their hub, and the routes and riders there."""
