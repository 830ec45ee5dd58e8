# Gymnasium's Acrobot-v1, batched.
name: acrobot_v1
max_steps: 500
