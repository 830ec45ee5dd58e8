# @package _global_
# The method of sv2_explore, unchanged, on three state variables.
defaults:
  - sv3
  - override /agent: critic
  - override /exploration: trials

episodes: {warmup: 970, test: 30}
