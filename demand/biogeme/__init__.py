"""Biogeme as a second engine. It is never imported here: it runs a generated script in a process of its own."""
