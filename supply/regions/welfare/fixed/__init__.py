"""Costing and searching designs where the riders are given."""
