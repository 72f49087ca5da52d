"""Results as findings, tables and charts, and their views: the terminal, JSON, CSV, xlsx and HTML."""
