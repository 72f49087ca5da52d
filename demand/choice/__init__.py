"""Choice models: how they are stated, and the probabilities that they give."""
