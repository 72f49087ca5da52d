"""Small problems of every kind, as a list `CASES` in each module."""
