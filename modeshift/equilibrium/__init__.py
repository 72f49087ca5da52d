"""Joining demand to supply: markets, the loop, welfare and policies."""
