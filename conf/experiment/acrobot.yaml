# @package _global_
# The critic on Acrobot-v1, from the two angular velocities. The intervals and rates were chosen for this task.
defaults:
  - gymnasium

env: {id: Acrobot-v1}
encoder:
  edges:
    x4: [-0.2, 0, 0.2]
    x5: [-4, 0, 4]
agent: {discount: 0.996, value_rate: 1/180, initial_value: -80}
reinforcement:
  reward: {potentiation: 27/256, depression: 27/256, window: 3}
  punishment: {potentiation: 6/256, depression: 6/256, window: 19}
convergence: {target: -120, window: 50}
episodes: {warmup: 250, test: 50}
