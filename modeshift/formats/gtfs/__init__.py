"""GTFS feeds: reading a day's timetable, writing one, and the routes and riders at a hub."""
