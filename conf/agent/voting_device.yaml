name: voting_device
