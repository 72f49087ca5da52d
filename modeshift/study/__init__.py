"""Study files: their keys, their units, and the tables that they name."""
