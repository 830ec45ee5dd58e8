# @package _global_
# The voting agent in integers, sized for a microcontroller or a small FPGA.
defaults:
  - general
  - override /agent: voting_device
