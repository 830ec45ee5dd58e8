"""The numba engine.

Each thread plays a few dozen seeds side by side, one in each vector lane. Most steps teach an agent
nothing, and for those the vector loop in `physics` alone finds the next action, from two bit masks.
Anything else is an event, which `lanes` handles for that one seed, with `clusters` and `actions`.
"""
