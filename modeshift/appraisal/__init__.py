"""Policies against a base: the change in welfare, who gains, present values and uncertainty."""
