# Every key, its meaning and its default are in the schema, ttnn/config/schema.py, and in docs/config.md.
# Later entries win, and the command line wins over all.
defaults:
  - schema
  - _self_
  - env: cartpole_paper
  - reinforcement: table3
  - table: null
  - agent: tlearning
  - exploration: none
  - experiment: sv2
  - override hydra/job_logging: none
  - override hydra/hydra_logging: none

encoder:
  edges:
    angle: null
    displacement: null
    cart_velocity: null
    angular_velocity: null

hydra:
  run:
    dir: outputs/${now:%Y-%m-%d}/${now:%H-%M-%S}-${unique:}
  sweep:
    dir: outputs/${now:%Y-%m-%d}/${now:%H-%M-%S}-${unique:}
  job:
    name: train
    chdir: false
  # A job writes .hydra and its log itself, once it is sure that the folder holds no other run.
  output_subdir: null
