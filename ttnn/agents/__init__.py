"""A folder for each agent, and what they share. Import their public names from `ttnn`."""
