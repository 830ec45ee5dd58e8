"""The numba engine's fast path, for the paper's agents on the built-in tasks. It has the plain kernels' bits.

It plays up to 64 seeds side by side, each in a *lane*. The physics runs in vectors of lanes, and a step that
teaches nothing only looks its action up, which we call *coasting*. A task (`tasks/`) and a learner
(`learners/`) compile apart, meet on a `board`, and are joined by the driver in `fused`. `toolkit/` has what
numba lacks: vectors, a safe cache, and *records*, which are structs of numbers and pointers.
"""
