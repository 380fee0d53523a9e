"""Benchmarks of the release binary. `docs/benchmarks.md` gives the method."""
