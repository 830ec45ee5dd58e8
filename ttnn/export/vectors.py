"""Test vectors: an agent plays its task, and made-up inputs that reach every rule."""

import collections
import contextlib
import itertools
import time
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import torch

from ttnn.agents.base import Agent
from ttnn.agents.compiled import compile_agent
from ttnn.compiler.binding import describe
from ttnn.compiler.instance import set_interpreted
from ttnn.custom.agents import CustomAgent
from ttnn.envs.cartpole import CartPole
from ttnn.errors import TTNNError
from ttnn.export.source import Source
from ttnn.nn.encoder import PREVIOUS_ACTION

UNIT_REWARDS = (1.0, -1.0)
# Also fractions, halves of the fixed point's last place, and values beyond its limits.
ANY_REWARDS = (*UNIT_REWARDS * 4, 0.3, -0.02, 2.5, -7.25, 1.5 / 65536, -2.5 / 65536, 40_000.0, -1e9)
CYCLE = 500  # steps, after which the spells below come again
HELD, FROZEN = range(100, 220), range(300, 330)  # one observation under steady rewards; learning switched off
MASKED, LOUD = range(400, 460), range(20, 100)  # some actions are forbidden; the largest rewards, one way
IDLE_STEPS = 700  # for which a calibrating agent's last variable does not move
LONGEST_IN_TORCH = 5000  # steps; the compiled kernel has the same bits, and plays longer vectors
PYTHON_SECONDS = 10
"""For so long, CPython plays each stretch of a user's kernel, so that the vectors check the compiler too."""


class Played(NamedTuple):
    learning: bool
    before: np.ndarray
    mask: np.ndarray | None  # of both calls
    choices: list[int]
    after: np.ndarray
    reward: float
    terminated: bool
    truncated: bool


def _on_intervals(agent: Agent, width: int, random: np.random.Generator) -> Iterator[np.ndarray]:
    """A walk over the intervals, to their middles and to both sides of their edges."""
    variables = {column: x for column, x in agent.encoder.variables.items() if column != PREVIOUS_ACTION}
    places = dict.fromkeys(variables, 0)
    values = np.zeros(width)
    limits = agent.input_limits()
    while True:
        for column, variable in variables.items():
            edges = (variable.edges[0] - 1, *variable.edges, variable.edges[-1] + 1)
            move = random.integers(len(edges)) if random.random() < 0.1 else random.integers(-1, 2)
            places[column] = place = int(places[column] + move) % (len(edges) - 1)
            low, high = edges[place : place + 2]
            choices = (low, np.nextafter(high, low), low / 2 + high / 2)
            values[column] = place if np.isfinite(limits[0, column]) else choices[random.integers(3)]
        yield values.copy()


def _wandering(agent: Agent, width: int, random: np.random.Generator) -> Iterator[np.ndarray]:
    """A walk about 0, with a leap far out now and then. A grid has a few lit cells."""
    interface: Any = agent.spaces
    counts = np.array([number.count for number in interface.numbers])
    is_cell = np.zeros(width, bool)
    for leaf, cells in interface.places():
        is_cell[cells] = leaf.kind in ("grid", "matrix")
    place = np.zeros(width)
    masks = []
    firsts = np.zeros(0)
    if spaces := agent.masked_inputs():  # these always allow each head's first choice
        masks = spaces.mask_tables
        firsts = np.cumsum([0, *spaces.actions.sizes])
    for step in itertools.count():
        place = 0.9 * place + random.normal(0, 30 if random.random() < 0.01 else 0.1, width)
        place[-1] *= step >= IDLE_STEPS or width == 1
        values = np.where(counts > 0, np.floor(5 * place * np.sqrt(counts)) % counts.clip(min=1), place)
        values = np.where(is_cell, (random.random(width) < 4 / width) * (counts != 1), values)
        for table in masks:
            values[table.entries] = table.highest
            forbids = (random.random(len(table.flags)) < 0.3) & ~np.isin(table.flags, firsts)
            values[table.entries[forbids]] = table.forbidding[forbids]
        yield values


def _within(extremes: np.ndarray, counts: np.ndarray, random: np.random.Generator) -> Iterator[np.ndarray]:
    """Values between the lowest and the highest that a user's agent has met."""
    while True:
        values = random.uniform(*extremes)
        yield np.where(counts > 0, values.round(), values)


class Recorder:
    """Plays an agent of one seed: on its task if there is one, and else on made-up inputs."""

    def __init__(
        self,
        agent: Agent,
        width: int,
        rewards: tuple[float, ...],
        counts: collections.Counter[str],
        task: CartPole | None = None,
        extremes: np.ndarray | None = None,
    ) -> None:
        """Starts the first episode.

        counts: of what happens, which it adds to. extremes: as `AgentAdapter` has them.
        """
        self.agent = agent
        self._state = describe(agent).state
        self._rewards = rewards
        self._random = np.random.default_rng(int(agent.seeds[0]) % 2**63)
        self._task = task
        if extremes is None:
            self._observations = (_wandering if agent.encoder is None else _on_intervals)(
                agent, width, self._random
            )
        else:
            self._observations = _within(extremes[:, :-1], agent.spaces.tables["counts"], self._random)  # type: ignore[union-attr, index, arg-type]
            self._rewards = tuple(np.linspace(extremes[0, -1], extremes[1, -1], 5))
        self._observation = task.reset()[0].numpy().copy() if task else next(self._observations)
        self._steps = 0
        self.counts = counts
        self.may_learn = True
        self.may_mask = agent.takes_masks
        self.player: Any = agent

    def state(self, name: str) -> np.ndarray:
        """A view of the agent's own."""
        return self._state[name].tensor[0].numpy()

    def _limits_reached(self) -> int:
        weights = [part for name, part in self._state.items() if name.endswith("_weights")]
        return sum(int((part.tensor == limit).sum()) for part in weights for limit in part.within or ())

    def _made_up(self) -> tuple[np.ndarray, float, bool, bool]:
        random = self._random
        cycle, phase = divmod(self._steps, CYCLE)
        if phase in HELD:
            return self._observation, UNIT_REWARDS[cycle % 2], False, False
        reward = float(random.choice(self._rewards)) if random.random() < 0.4 else 0.0
        reward = min(self._rewards) if phase in LOUD and cycle % 2 == 0 else reward
        return next(self._observations), reward, random.random() < 0.02, random.random() < 0.01

    def _mask(self) -> np.ndarray | None:
        if not self.may_mask or self._task or self._steps % CYCLE not in MASKED:
            return None
        heads = [self._random.permutation(size) <= size // 3 for size in self.agent.head_sizes]
        if self.agent.masked_inputs():
            for flags in heads:
                flags[0] = True
        return np.concatenate(heads)

    def step(self) -> Played:
        before = self._observation
        mask = self._mask()
        at_limits = self._limits_reached()
        if (learning := self.may_learn and self._steps % CYCLE not in FROZEN) != self.agent.training:
            self.agent.train(learning)
        with torch.inference_mode():
            action = self.player.act(before, mask=mask)
            self.counts["ties"] += (
                "held" in self._state and self.agent.encoder is not None and bool(self.state("held") >= 0)
            )
            if self._task:
                step = self._task.step(action)
                after = step.observation[0].numpy().copy()
                reward = float(step.reward)
                terminated = bool(step.terminated)
                truncated = bool(step.truncated)
            else:
                after, reward, terminated, truncated = self._made_up()
            self.player.learn(after, reward, terminated, truncated, mask=mask)
            self._observation = after
            if terminated or truncated:
                self._observation = (
                    self._task.reset()[0].numpy().copy() if self._task else next(self._observations)
                )
        self._steps += 1
        self.counts.update(
            {
                "steps in a closed loop with the cart-pole": self._task is not None,
                "rewards": reward > 0,
                "punishments": reward < 0,
                "episode ends": terminated or truncated,
                "steps that saturate a weight": self._limits_reached() > at_limits,
                "rewards far out of scale": abs(reward) > 10_000,
                "masks": mask is not None,
            }
        )
        return Played(learning, before, mask, action.flatten().tolist(), after, reward, terminated, truncated)

    def intervals(self, observation: np.ndarray) -> list[int]:
        """Returns the interval numbers, without that of the previous action."""
        encoder = self.agent.encoder
        found = encoder.intervals(np.append(observation, 0.0)[None])[0].tolist()
        return found[: len(found) - encoder.feeds_back]


class Stretches:
    """The trained agent in a closed loop, the same on made-up inputs, and then the untrained one on those.

    A trained agent alone would not do: its rules hardly change it any more.
    """

    def __init__(self, source: Source, rewards: tuple[float, ...]) -> None:
        self.source = source
        self._rewards = rewards
        self._extremes = None
        if isinstance(source.agent, CustomAgent):
            self._extremes = np.nan_to_num(source.agent.get_buffer("extremes")[0].numpy(), posinf=0, neginf=0)
        self.counts: collections.Counter[str] = collections.Counter()
        self.untrained = 0 if source.frozen else source.steps * 3 // 5
        self.trained = source.steps - self.untrained

    def steps(self, is_trained: bool, may_mask: bool = True) -> Iterator[tuple[Recorder, Played]]:
        source = self.source
        agent, count = (source.agent, self.trained) if is_trained else (source.untrained, self.untrained)
        closed = count // 2 if is_trained and source.cartpole else 0
        for steps, is_closed in ((closed, True), (count - closed, False)):
            task = CartPole(agent.seeds, source.cartpole) if is_closed and steps else None
            recorder = Recorder(agent, len(source.numbers), self._rewards, self.counts, task, self._extremes)
            recorder.may_learn = not source.frozen
            recorder.may_mask = may_mask and agent.takes_masks
            if source.steps > LONGEST_IN_TORCH and not agent.custom_kernel:
                with contextlib.suppress(TTNNError):
                    recorder.player = compile_agent(agent)
            end = time.monotonic() + PYTHON_SECONDS
            for _ in range(steps):
                set_interpreted(agent, bool(agent.custom_kernel) and time.monotonic() < end)
                yield recorder, recorder.step()
            set_interpreted(agent, False)

    def coverage(self) -> str:
        counts = {"steps from the untrained state": self.untrained, **self.counts}
        return f"{self.source.steps:,} steps, with " + ", ".join(
            f"{n:,} {what}" for what, n in counts.items() if n
        )


def line(*words: object) -> str:
    return " ".join(str(int(word) if isinstance(word, bool | np.bool_) else word) for word in words) + "\n"


def packed(values: np.ndarray) -> list[object]:
    """A run of zeros is a `z` and its length."""
    words: list[object] = []
    for is_zero, group in itertools.groupby(values.ravel().tolist(), lambda value: value == 0):
        run = list(group)
        words += ["z", len(run)] if is_zero and len(run) > 2 else run
    return words
