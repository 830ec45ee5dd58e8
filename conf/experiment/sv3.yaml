# @package _global_
# sv2 with the displacement. The paper has hand-set weights for it, but no learning run.
defaults:
  - sv2
  - override /table: sv3

encoder:
  edges:
    displacement: [-0.8, 0.8]
clustering: {neurons: 54, threshold: 18}
