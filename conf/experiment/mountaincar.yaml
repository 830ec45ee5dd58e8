# @package _global_
# The critic on MountainCar-v0. The intervals and rates were chosen for this task.
defaults:
  - gymnasium

env: {id: MountainCar-v0}
encoder:
  edges:
    x0: [-0.92, -0.52, -0.12]
    x1: [-0.05, 0, 0.05]
agent: {discount: 0.977, value_rate: 1/128, value_window: 6, initial_value: -16}
reinforcement:
  max_weight: 8
  initial_weight: 4
  reward: {potentiation: 25/256, depression: 25/256, window: 8}
  punishment: {potentiation: 6/256, depression: 6/256, window: 12}
convergence: {target: -160, window: 50}
episodes: {warmup: 250, test: 50}
