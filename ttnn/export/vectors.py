"""Test vectors: the torch modules play made-up inputs that reach every part of their rules."""

import collections
import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import torch

from ttnn.agents.base import Agent
from ttnn.description import describe
from ttnn.nn.encoder import PREVIOUS_ACTION

WHOLE_REWARDS = (1.0, -1.0)
# Also fractions, halves of the fixed point's last place, and values beyond its limits.
ANY_REWARDS = (*WHOLE_REWARDS * 4, 0.3, -0.02, 2.5, -7.25, 1.5 / 65536, -2.5 / 65536, 40_000.0, -1e9)
CYCLE = 500  # steps, after which the spells below come again
HELD, FROZEN = range(100, 220), range(300, 330)  # one observation under steady rewards; learning switched off
IDLE_STEPS = 700  # for which a calibrating agent's last variable does not move


class Played(NamedTuple):
    learning: bool
    before: np.ndarray
    action: int
    after: np.ndarray
    reward: float
    terminated: bool
    truncated: bool


def _on_intervals(agent: Agent, width: int, random: np.random.Generator) -> Iterator[np.ndarray]:
    """A walk over the intervals, to their middles and to both sides of their edges."""
    variables = {column: x for column, x in agent.encoder.variables.items() if column != PREVIOUS_ACTION}
    places, values = dict.fromkeys(variables, 0), np.zeros(width)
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


def _calibrated(agent: Agent, width: int, random: np.random.Generator) -> Iterator[np.ndarray]:
    """A walk about the values that it has met, with a leap far out now and then."""
    state, counts = describe(agent).state, np.array(agent.encoder.counts)
    middle, spread = (state[name].tensor[0].numpy().copy() for name in ("middle", "spread"))
    place = np.zeros(width)
    for step in itertools.count():
        place = 0.9 * place + random.normal(0, 30 if random.random() < 0.01 else 0.5, width)
        place[-1] *= step >= IDLE_STEPS or width == 1 or spread[-1] > 0
        values = middle + place * np.where(spread > 0, spread, 1)
        yield np.where(counts > 0, np.floor(place * np.sqrt(counts)) % counts.clip(min=1), values)


class Recorder:
    """Plays an agent of one seed, and counts what happens."""

    def __init__(self, agent: Agent, width: int, rewards: tuple[float, ...]) -> None:
        self.agent, self._state, self._rewards = agent, describe(agent).state, rewards
        self._random = np.random.default_rng(int(agent.seeds[0]))
        walk = _calibrated if "middle" in self._state else _on_intervals
        self._observations = walk(agent, width, self._random)
        self._observation, self._steps = next(self._observations), 0
        self.counts = collections.Counter(
            dict.fromkeys(("rewards", "punishments", "ties", "episode ends"), 0)
        )

    def state(self, name: str) -> np.ndarray:
        """A view of the agent's own."""
        return self._state[name].tensor[0].numpy()

    def _is_tied(self) -> bool:
        if "held" in self._state:
            return bool(self.state("held") >= 0)
        winners = self.state("traced")[:, (self.state("steps") - 1) % self.state("traced").shape[1]]
        worths = self.state("rows")[np.arange(len(winners)), winners, 1:].sum(0)
        return bool(self.state("voted") and (worths == worths.max()).sum() > 1)

    def _limits_reached(self) -> int:
        weights = [part for name, part in self._state.items() if name.endswith("_weights")]
        return sum(int((part.tensor == limit).sum()) for part in weights for limit in part.within or ())

    def step(self) -> Played:
        random, phase, before = self._random, self._steps % CYCLE, self._observation
        learning, is_held, at_limits = phase not in FROZEN, phase in HELD, self._limits_reached()
        if learning != self.agent.training:
            self.agent.train(learning)
        after = before if is_held else next(self._observations)
        reward = float(random.choice(self._rewards)) if random.random() < 0.4 else 0.0
        reward = WHOLE_REWARDS[self._steps // CYCLE % 2] if is_held else reward
        terminated, truncated = (not is_held and bool(random.random() < share) for share in (0.02, 0.01))
        with torch.inference_mode():
            action = int(self.agent.act(before))
            self.counts["ties"] += self._is_tied()
            self.agent.learn(after, reward, terminated, truncated)
        self.counts["rewards"] += reward > 0
        self.counts["punishments"] += reward < 0
        self.counts["episode ends"] += terminated or truncated
        self.counts["steps that saturate a weight"] += self._limits_reached() > at_limits
        self.counts["rewards far out of scale"] += abs(reward) > 10_000
        self._observation = next(self._observations) if terminated or truncated else after
        self._steps += 1
        return Played(learning, before, action, after, reward, terminated, truncated)

    def coverage(self) -> str:
        return f"{self._steps:,} steps, with " + ", ".join(
            f"{n:,} {what}" for what, n in self.counts.items() if n
        )

    def intervals(self, observation: np.ndarray) -> list[int]:
        """Without that of the previous action."""
        encoder = self.agent.encoder
        found = encoder.intervals(np.append(observation, 0.0)[None])[0].tolist()
        return found[: len(found) - encoder.feeds_back]


def line(*words: object) -> str:
    return " ".join(str(int(word) if isinstance(word, bool) else word) for word in words) + "\n"
