# @package _global_
# The paper's idea of feeding the last action back as an input.
defaults:
  - sv2

encoder: {previous_action: true}
clustering: {neurons: 36, threshold: 18}
