"""The learning benchmark: its tasks, and the published scores that stand beside ours."""
