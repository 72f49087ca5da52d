"""Costing and searching designs where demand falls in a straight line with time and fare."""
