"""The parts of a temporal neural network. Import their public names from `ttnn`."""
