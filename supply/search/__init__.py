"""Searches that several service models share."""
