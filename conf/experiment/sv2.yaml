# @package _global_
# The paper's section 5.1: angle and cart velocity, with Tables 4 and 5.
defaults:
  - override /reinforcement: table5
  - override /table: sv2

encoder:
  edges:
    angle: [-6, -1, 0, 1, 6]
    cart_velocity: [-0.5, 0.5]  # Table 4 prints ±5; see docs/model.md
clustering: {neurons: 18, threshold: 12}
episodes: {warmup: 170, test: 30}
