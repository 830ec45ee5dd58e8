"""Agents and exploration. Import their public names from `ttnn`."""
