"""A run: its loop, its checkpoints and its results."""
