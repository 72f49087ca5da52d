"""Timings. Run ``python -m benchmarks`` in a clone where the package and its extra `test` are installed."""
