"""`ttnn reproduce`: the paper's experiments, claims and figures."""
