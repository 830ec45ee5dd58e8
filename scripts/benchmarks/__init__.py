"""The sections of benchmark.py. Each has `table()`, which returns rows of text."""
