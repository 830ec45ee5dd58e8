"""The classes from which a user derives a task or an agent that is compiled. `self` is one seed."""

import math
from collections.abc import Iterable
from typing import Any

from ttnn.agents.columns import Column, LayerKernel
from ttnn.agents.paper import kernels
from ttnn.compiler import sources
from ttnn.compiler.fields import Part
from ttnn.compiler.library import cos, log, sqrt
from ttnn.compiler.primitives import Array
from ttnn.custom.adapters import GuardedAgent, GuardedTask, Rng
from ttnn.envs import cartpole
from ttnn.nn.clustering import ClusteringParams
from ttnn.nn.neurons import NO_SPIKE, NO_WINNER
from ttnn.params import given_or_default


class CustomKernel(Part):
    """The base of a user's kernels, whose `__init__` is ordinary Python.

    An attribute that another method writes to is that seed's state.
    """

    is_trusted = False
    watch: tuple[str, ...] = ()
    """The attributes that become curves in TensorBoard and the report, and arrays in `ttnn inspect`."""
    _rng: Rng

    def __init__(self) -> None:
        """A subclass need not call this."""

    def __init_subclass__(cls) -> None:
        sources.remember(cls)

    def random(self) -> float:
        """The seed's next random number, from 0 up to 1."""
        return self._rng.share()

    def random_below(self, count: int) -> int:
        """The seed's next random integer, from 0 to count - 1."""
        return self._rng.below(count)

    def normal(self) -> float:
        """The seed's next number from the standard normal distribution. It takes two random numbers."""
        return sqrt(-2.0 * log(1.0 - self._rng.share())) * cos(math.tau * self._rng.share())


class KernelTask(CustomKernel):
    """A task in plain Python, which is compiled with the agent. `env.kwargs` are the keywords of `__init__`.

    variables: the names of the observation's numbers.
    actions: their count, or a Gymnasium space.
    max_steps: after which an episode is cut off.
    """

    variables: tuple[str, ...]
    actions: Any
    max_steps: int

    def start(self) -> None:
        """Begins an episode."""
        raise NotImplementedError

    def step(self, action: Any) -> tuple[float, bool]:
        """Returns the reward, and whether the task has terminated.

        action: an integer; or for any space but Discrete, a flat array of its numbers.
        """
        raise NotImplementedError

    def observe(self, out: Array) -> None:
        """Writes each variable into `out`. It is called once after `start`, and once after each step."""
        raise NotImplementedError


class KernelAgent(CustomKernel):
    """An agent in plain Python, which is compiled. `__init__` gets the counts of variables and of actions.

    `agent.KEY=X` gives it a further keyword. `self.training` is false while the agent is frozen.
    """

    training: bool

    def act(self, observation: Array) -> int:
        """Returns an action, counted from 0."""
        raise NotImplementedError

    def learn(self, observation: Array, reward: float, terminated: bool, truncated: bool) -> None:
        """Takes in what followed the last action. It is not called while the agent is frozen."""

    def end_episode(self) -> None:
        """Is called after an episode's last step, also while the agent is frozen."""


class CustomColumn(CustomKernel, Column):
    """The base of a class that changes the clustering column."""

    def change_synapse(self, line: int, neuron: int, change: int) -> None:
        """Does nothing for NO_WINNER."""
        if neuron != NO_WINNER:
            super().change_synapse(line, neuron, change)


class Layer(CustomColumn, LayerKernel):
    """Clustering columns that each see some lines of one volley, as a part of a kernel of your own.

    fields: each column's lines. `step(volley)` sets `winners`, their `times`, and `output`, which has a line
    for each neuron of each column. `weights` is [columns, lines, neurons], in 256ths.
    A subclass may replace the methods of a column, as one of `TLearningKernel` does.
    """

    def __init__(self, fields: Iterable[Iterable[int]], params: ClusteringParams | None = None) -> None:
        if "volley" not in vars(self):  # which it has if it is the rule of a built-in agent
            self._set_up_layer(fields, given_or_default("params", params, ClusteringParams))


class TLearningKernel(CustomColumn, GuardedAgent, kernels.TLearningKernel):
    """The paper's agent, with its config keys. Left as it is, it has the bits of `TLearningAgent`.

    Each idea of the paper is one method: `encode`, `response`, `winner`, `stdp`, `fade` and `reinforce`.
    An `__init__` of your own takes only keywords, and finds the attributes of this class in place.
    """

    kind = "own"

    _has_the_ramp = False

    def earliest_time(self) -> int:
        if not self._has_the_ramp:
            return 0
        spikes = 0
        first = NO_SPIKE
        for line in range(self.lines):
            spikes += self.volley[line] < self.time_units
            first = min(first, self.volley[line])
        time = max(first, 0)
        while time < self.time_units and (time - first + 1) * spikes < self.threshold:
            time += 1
        return time

    def choose(self, row: int) -> int:
        action = super().choose(row)
        assert action >= 0, "reinforce must keep the action weights at 0 or above"
        return action


class LayerAsAgent(Layer, TLearningKernel):
    """Lets a `Layer`'s methods run in the paper's agent, whose one column has its weights as an attribute."""

    cluster_weights: Any = None


class CartPoleKernel(CustomKernel, GuardedTask, cartpole.CartPoleKernel):
    """The paper's task, with its config keys. Left as it is, it has the bits of `CartPole`.

    Its state is `displacement`, `cart_velocity`, `angle` and `angular_velocity`, and its methods are those
    of `KernelTask`. An `__init__` of your own takes only keywords, and finds the attributes in place.
    """

    kind = "own"
