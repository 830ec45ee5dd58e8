"""The compiler of kernels: behaviours that are written once, in plain Python for one seed.

`fields` finds a kernel's settings and state, and `checker` reads its methods into the typed tree of `tree`.
`tracking`, `narrowing` and `pruning` are passes over that tree. `llvm` and `lanes` write it for the CPU, and
`c` for a GPU or a chip. `cpu`, `cuda` and `python` each have a `Runner`, which calls the result.
"""
