# @package _global_
# A start for any Gymnasium task: the critic on default intervals, a neuron for each combination.
defaults:
  - override /env: gymnasium
  - override /agent: critic

seeds: 16
agent: {discount: 0.99, value_rate: 1/128, value_window: 2, initial_value: null}
clustering: {neurons: null, threshold: null}
reinforcement:
  threshold: 1
  max_weight: 32
  initial_weight: 16
  reward: {potentiation: 3/32, depression: 3/32, window: 3}
  punishment: {potentiation: 1/16, depression: 1/16, window: 10}
score: returns
convergence: {target: null}
episodes: {warmup: 150, test: 50}
