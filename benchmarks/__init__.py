"""Measurements of superops: run ``python -m benchmarks --help`` in the clone."""
