"""The numba engine.

A task (`tasks/`) and a learner (`learners/`) compile apart, and meet only on a `board`, which has a lane
for each seed in play. Two drivers join them: `fused` plays a built-in task in compiled code alone, and
`stepped` calls the same learner from Python. `toolkit/` has what numba lacks: vectors, records, a safe cache.
"""
