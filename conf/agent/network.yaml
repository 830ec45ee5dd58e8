# @package _global_
agent:
  name: network
# A fresh neuron has 7 on every line, so a learned one wins only if it matches 7/8 of a volley.
clustering:
  neurons: 256
  threshold: 8
  ramp: step
  initial_weight: 7
  first_rate: 8
  capture: 1
  backoff: 1
  stdp_every: 16
