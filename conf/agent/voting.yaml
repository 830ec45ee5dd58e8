name: voting
