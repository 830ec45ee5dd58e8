# Gymnasium's CartPole-v1, batched.
name: cartpole_v1
cart_mass: 1.0
pole_mass: 0.1
pole_length: 0.5
angle_unit: radians
integrator: explicit
start_spread: 0.05
max_steps: 500
reward_every: 1
pole_failure_reward: 1
track_failure_reward: 1
count_failing_step: true
