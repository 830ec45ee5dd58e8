"""The Triton engine: whole episodes in one launch, with a warp for every 32 seeds.

`N` is the plan's `Numbers` and `LAYOUT` its layout, both fixed at compile time. `T` is its `Tensors`.
`C` and `R` point to its `Constants` and `Reals` in float64 tensors, since Triton would narrow a Python float.
"""
