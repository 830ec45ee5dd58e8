"""Runs a kernel on tensors: in CPython, compiled for the CPU, or as CUDA C.

`binding` joins a kernel's state to the buffers of torch modules. Each backend has a `Runner`, which calls the
kernel's method `run` for some seeds, with one whole number as its argument and one as its result.
"""
