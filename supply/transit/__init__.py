"""A whole transit network, as its timetable has it: journeys, loads, vehicles and changes to routes."""
