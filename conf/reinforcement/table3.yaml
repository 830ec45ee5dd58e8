# The paper's Table 3.
reward: {potentiation: 3/2, depression: 3/2, window: 2}
punishment: {potentiation: 3/2, depression: 3/2, window: 16}
