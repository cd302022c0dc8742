"""Seeded markets and standard problems, for the tests and the benchmarks."""
