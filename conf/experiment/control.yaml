# @package _global_
# The control agent, for a bounded Box of actions: nothing here is chosen for a task.
defaults:
  - general
  - override /agent: control

seeds: 4
total_steps: 100_000
env: {id: Pendulum-v1}
