# @package _global_
# The critic on Acrobot-v1, from the two angular velocities. The intervals and rates were chosen for this task.
defaults:
  - gymnasium

env: {id: Acrobot-v1}
encoder:
  edges:
    x4: [-0.3, 0, 0.3]
    x5: [0]
agent: {discount: 0.9985, value_rate: 1/320, initial_value: -56, gain: 3/16}
reinforcement:
  reward: {potentiation: 5/16, depression: 11/16, window: 10}
  punishment: {potentiation: 3/32, depression: 1/8, window: 24}
convergence: {target: -120, window: 50}
episodes: {warmup: 250, test: 50}
