# @package _global_
# The voting agent, which calibrates itself: nothing here is chosen for a task.
defaults:
  - override /env: gymnasium
  - override /agent: voting

seeds: 16
env: {fallback_max_steps: 10000}
score: returns
convergence: {target: task, window: 100}
episodes: {warmup: 400, test: 100}
