# The Gymnasium task named by env.id.
name: gymnasium
max_steps: null
