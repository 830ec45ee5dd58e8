# @package _global_
# Tuned for the paper's cart-pole. A prediction error needs other rates than a reward does.
agent:
  name: critic
  discount: 0.997
  value_rate: 1/96
  value_window: 1
  initial_value: 1/16
clustering:
  capture: 1
  backoff: 1
reinforcement:
  reward: {potentiation: 0.75, depression: 0.75, window: 112}
  punishment: {potentiation: 1.75, depression: 1.75, window: 1}
