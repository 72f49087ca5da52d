"""Rectangular regions around a terminal, each with conventional or flexible buses."""
