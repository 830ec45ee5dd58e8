name: voting_basic
