"""The `ttnn` command."""
