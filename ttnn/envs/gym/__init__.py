"""Gymnasium tasks, each seed with its own copy."""
