"""The Triton engine: whole cart-pole episodes in one launch, with a warp for every 32 seeds.

The plan's `numbers` and `layout` are fixed at compile time. Its `physics` and `reals` come as pointers into
float64 tensors, since Triton would narrow a Python float.
"""
