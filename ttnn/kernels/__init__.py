"""Every built-in agent and task as plain Python for one seed, in the language of `ttnn.compiler`.

`__init__` is ordinary Python, and declares the state. All other methods run in CPython, compiled for the CPU,
as CUDA C, and in the C export, with the same bits. `playing` and `serving` drive the others.
"""
