# Gymnasium's MountainCar-v0, batched.
name: mountaincar_v0
max_steps: 200
