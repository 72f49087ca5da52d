"""Many runs of one study: sweeps over its keys."""
