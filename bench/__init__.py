"""Benchmarks of the release binary. `docs/performance.md` gives the method."""
