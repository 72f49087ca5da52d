"""The demand sections of a study: what they build, and what they show."""
