"""The whole paper again: its experiments, its claims, and the report."""
