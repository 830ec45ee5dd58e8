# @package _global_
# The paper's section 4: the angle alone, with Table 3.
defaults:
  - override /table: sv1

encoder:
  edges:
    angle: ${equal:-12,12,16}
clustering: {neurons: 16, threshold: 6}
env: {start_angle: 2}
episodes: {warmup: 30, test: 50}
