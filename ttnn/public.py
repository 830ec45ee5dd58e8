"""All these names are attributes of `ttnn`, which imports them when the first is used."""

from ttnn import kernel, stats
from ttnn.agents.base import Agent, Outcome
from ttnn.agents.compiled import compile_agent
from ttnn.agents.control.module import ControlAgent
from ttnn.agents.control.params import ControlParams
from ttnn.agents.network.module import NetworkAgent, NetworkParams
from ttnn.agents.paper.kernels import QLearningParams
from ttnn.agents.paper.modules import CriticAgent, HandSetAgent, QLearningAgent, TLearningAgent
from ttnn.agents.voting.module import ColumnLayer, VotingAgent
from ttnn.agents.voting.params import LayerParams, VotingParams
from ttnn.api import Results, as_gymnasium, evaluate, export_agent, inspect_seed, load_results, train
from ttnn.custom.kernels import CartPoleKernel, KernelAgent, KernelTask, TLearningKernel
from ttnn.custom.layer import ClusteringLayer
from ttnn.engines.select import make_engine
from ttnn.envs.base import Environment, Step
from ttnn.envs.cartpole import CartPole, CartPoleParams
from ttnn.envs.gym.env import GymnasiumEnv
from ttnn.envs.kernel import End
from ttnn.errors import TTNNError
from ttnn.nn.clustering import ClusteringColumn, ClusteringParams
from ttnn.nn.encoder import Categories, Encoder, Intervals
from ttnn.nn.neurons import NO_SPIKE, NO_WINNER, first_to_spike, integrate_and_fire, ramp_response
from ttnn.nn.reinforcement import ReinforcementColumn, ReinforcementParams, ThreeFactorParams
from ttnn.nn.value import CriticParams
from ttnn.rng import seeded_below
from ttnn.runs.stored import load_agent
from ttnn.version import __version__

__all__ = [
    "NO_SPIKE",
    "NO_WINNER",
    "Agent",
    "CartPole",
    "CartPoleKernel",
    "CartPoleParams",
    "Categories",
    "ClusteringColumn",
    "ClusteringLayer",
    "ClusteringParams",
    "ColumnLayer",
    "ControlAgent",
    "ControlParams",
    "CriticAgent",
    "CriticParams",
    "Encoder",
    "End",
    "Environment",
    "GymnasiumEnv",
    "HandSetAgent",
    "Intervals",
    "KernelAgent",
    "KernelTask",
    "LayerParams",
    "NetworkAgent",
    "NetworkParams",
    "Outcome",
    "QLearningAgent",
    "QLearningParams",
    "ReinforcementColumn",
    "ReinforcementParams",
    "Results",
    "Step",
    "TLearningAgent",
    "TLearningKernel",
    "TTNNError",
    "ThreeFactorParams",
    "VotingAgent",
    "VotingParams",
    "__version__",
    "as_gymnasium",
    "compile_agent",
    "evaluate",
    "export_agent",
    "first_to_spike",
    "inspect_seed",
    "integrate_and_fire",
    "kernel",
    "load_agent",
    "load_results",
    "make_engine",
    "ramp_response",
    "seeded_below",
    "stats",
    "train",
]
