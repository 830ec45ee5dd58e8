"""Batched environments. Import their public names from `ttnn`."""
