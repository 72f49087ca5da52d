"""Maximum likelihood for every choice model: kernels, the maximiser, covariance and diagnosis."""
