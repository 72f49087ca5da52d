"""Ways in which tastes differ between people, each built on the one logit kernel."""
