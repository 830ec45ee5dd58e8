# @package _global_
# The critic on CartPole-v1. The intervals and rates were chosen for this task.
defaults:
  - override /env: cartpole_v1
  - override /agent: critic

encoder:
  edges:
    angle: [-5, 0, 5]
    angular_velocity: [-11, 0, 11]
agent: {discount: 0.99, value_rate: 1/128, initial_value: 80, gain: 1/4}
clustering: {neurons: 16, threshold: 12}
reinforcement:
  threshold: 1
  max_weight: 12
  initial_weight: 6
  reward: {potentiation: 2, depression: 2, window: 3}
  punishment: {potentiation: 7/8, depression: 7/8, window: 10}
score: returns
convergence: {target: 500, window: 100}
episodes: {warmup: 400, test: 100}
