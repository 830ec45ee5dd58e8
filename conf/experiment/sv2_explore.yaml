# @package _global_
# The critic finds a policy that balances, then trials of one or two flips look for the best one.
defaults:
  - sv2
  - override /agent: critic
  - override /exploration: trials

episodes: {warmup: 970, test: 30}
