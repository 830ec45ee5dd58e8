# @package _global_
# Columns of spiking neurons that vote: nothing here is chosen for a task.
defaults:
  - general
  - override /agent: network
