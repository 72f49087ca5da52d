"""What a run gives, and its views: the terminal, JSON, CSV, xlsx and HTML."""
