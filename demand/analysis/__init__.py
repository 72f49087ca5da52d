"""What analysts do after a fit."""
