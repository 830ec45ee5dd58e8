"""The kernel language: the part of Python in which a behaviour is written once, for one seed.

`fields` finds a kernel's settings and state. `checker` reads its methods into the typed tree of `tree`, and
refuses what the language lacks. `llvm` writes that tree for the CPU. For a GPU or a chip, `narrowing` first
puts one configuration's numbers into it, and `c` then writes it.
"""
