"""The search for a better timetable: each route's headway, times of departure and slack at hubs."""
