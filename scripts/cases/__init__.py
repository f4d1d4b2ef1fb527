"""Seeded cases and independent references, shared by the tests, the benchmarks and the papers."""
