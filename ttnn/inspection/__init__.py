"""`ttnn inspect`: replays one seed, and shows what happens inside it."""
