name: qlearning
