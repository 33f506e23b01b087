"""Benchmarks. They run on older commits too, and skip what a commit lacks."""
