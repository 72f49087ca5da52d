"""How each kind of service shows a design: its tables, charts and findings."""
