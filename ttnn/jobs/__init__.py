"""The work of each command, as plain functions. The command line and `ttnn.train` only call them."""
