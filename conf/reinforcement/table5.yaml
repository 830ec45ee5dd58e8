# The paper's Table 5.
reward: {potentiation: 1, depression: 1, window: 1}
punishment: {potentiation: 1, depression: 1, window: 32}
