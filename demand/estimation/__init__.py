"""Maximum likelihood for every choice model: likelihoods, the maximiser, identification and covariance."""
