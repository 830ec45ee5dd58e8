# The reading of the paper that reproduces it: the schema's defaults.
name: cartpole_paper
