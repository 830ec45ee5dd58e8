"""The paper's agents: T-learning, its critic, Q-learning and the hand-set agent."""
