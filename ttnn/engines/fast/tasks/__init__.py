"""Compiled tasks: one module for each `kind` of built-in task, with what `frame` asks for.

In every function, `task` is the record of the task's description, and `first` is the first lane of a block.
"""
