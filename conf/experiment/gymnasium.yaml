# @package _global_
# A start for any Gymnasium task: the critic on default intervals, a neuron for each combination.
defaults:
  - override /env: gymnasium
  - override /agent: critic

seeds: 16
agent: {discount: 0.99, value_rate: 1/32, value_window: 2, initial_value: 0}
clustering: {neurons: null, threshold: null}
reinforcement:
  threshold: 1
  max_weight: 32
  initial_weight: 16
  reward: {potentiation: 1/4, depression: 1/4, window: 4}
  punishment: {potentiation: 1/4, depression: 1/4, window: 8}
score: returns
convergence: {target: null}
episodes: {warmup: 150, test: 50}
