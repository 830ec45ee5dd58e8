"""Training, evaluating and sweeping, as plain functions. The command line and `ttnn.api` call them."""
