"""The typed schema of a run's configuration. It needs no Hydra, so that a checkpoint opens without it."""

import dataclasses
import json
from collections.abc import Mapping, Sequence
from typing import Any, Literal

from ttnn.agents.exploration import MAX_EPISODES, PeriodicParams
from ttnn.agents.qlearning import QLearningParams
from ttnn.agents.trials import TrialParams
from ttnn.engines.select import EngineName, checked_device
from ttnn.envs.cartpole import MAX_STEPS, CartPoleParams
from ttnn.errors import SettingError
from ttnn.nn.clustering import MAX_NEURONS, ClusteringParams
from ttnn.nn.encoder import MAX_HOT, checked_edges
from ttnn.nn.fixed import MAX_SIGNAL
from ttnn.nn.reinforcement import ReinforcementParams
from ttnn.nn.value import CriticParams
from ttnn.params import Params, number, setting

MAX_SEEDS = 1_000_000_000
LAST_SEED = 2**62


def _edges(given: Any) -> dict[str, tuple[float, ...] | None]:
    if not isinstance(given, Mapping):
        raise ValueError("must map each variable's name to its edges, or to null")
    edges = {}
    for name, values in given.items():
        try:
            edges[str(name)] = None if values is None else checked_edges(values)
        except ValueError as error:
            raise SettingError(name, values, str(error)) from None
    return edges


def _keywords(given: Any) -> dict[str, Any]:
    try:
        return dict(json.loads(json.dumps({**given}, allow_nan=False)))
    except (TypeError, ValueError):
        raise ValueError("must map names to plain, finite values") from None


def _is_list(given: Any) -> bool:
    return isinstance(given, Sequence) and not isinstance(given, str)


def _names(given: Any) -> tuple[str, ...]:
    if not _is_list(given):
        raise ValueError("must be a list of variables' names")
    return tuple(map(str, given))


def _rows(given: Any) -> tuple[tuple[int, ...], ...]:
    if not _is_list(given) or not all(
        _is_list(row) and all(number(x) % 1 == 0 for x in row) for row in given
    ):
        raise ValueError("must be a list of rows of whole numbers")
    return tuple(tuple(int(number(entry)) for entry in row) for row in given)


def _text(given: Any) -> str:
    if isinstance(given, Mapping) or _is_list(given) or given is None:
        raise ValueError("must be text")
    return str(given)


@dataclasses.dataclass(frozen=True, kw_only=True)
class AgentConfig(CriticParams, QLearningParams):
    name: Literal["tlearning", "optimal", "qlearning", "critic"] = setting("tlearning", "Set by `agent=`.")
    initial_value: float | None = setting(  # type: ignore[assignment]
        0.0,
        "Every value starts here; null gives 3/4 of the worth of the task's first reward, earned for ever.",
        -MAX_SIGNAL,
        MAX_SIGNAL,
    )


@dataclasses.dataclass(frozen=True, kw_only=True)
class EnvConfig(CartPoleParams):
    name: Literal["cartpole_paper", "cartpole_si", "cartpole_v1", "gymnasium"] = setting(
        "cartpole_paper", "Set by `env=`."
    )
    max_steps: int | None = setting(  # type: ignore[assignment]
        10_000,
        "An episode is cut off after this many steps; null takes a Gymnasium task's own limit.",
        1,
        MAX_STEPS,
    )
    id: str = setting("CartPole-v1", "`gymnasium`: the task.")
    kwargs: dict = setting({}, "`gymnasium`: keywords for `gymnasium.make`.", parse=_keywords)


@dataclasses.dataclass(frozen=True, kw_only=True)
class EncoderConfig(Params):
    hot: int = setting(3, "Spikes for each variable.", 1, MAX_HOT)
    previous_action: bool = setting(False, "Feed the last action back as one more variable.")
    edges: dict = setting({}, "For each variable, its sorted inner edges; null leaves it out.", parse=_edges)


@dataclasses.dataclass(frozen=True, kw_only=True)
class ClusteringConfig(ClusteringParams):
    neurons: int | None = setting(  # type: ignore[assignment]
        16, "Neurons, and so cluster ids; null gives one for each combination of intervals.", 1, MAX_NEURONS
    )
    threshold: int | None = setting(  # type: ignore[assignment]
        6, "Body potential at which a neuron spikes; null gives twice the spikes of a volley.", 1, 1_000_000
    )


@dataclasses.dataclass(frozen=True, kw_only=True)
class TableConfig(Params):
    variables: tuple = setting((), "`optimal`: the variables that index the hand-set weights.", parse=_names)
    rows: tuple = setting(
        (), "`optimal`: interval numbers from 1, then a weight for each action.", parse=_rows
    )


@dataclasses.dataclass(frozen=True, kw_only=True)
class ExplorationConfig(TrialParams, PeriodicParams):
    name: Literal["none", "restart", "rerandomise", "trials"] = setting("none", "Set by `exploration=`.")


@dataclasses.dataclass(frozen=True, kw_only=True)
class EpisodesConfig(Params):
    warmup: int = setting(170, "Episodes before the test.", 0, MAX_EPISODES)
    test: int = setting(30, "Episodes whose mean is a seed's score. Learning goes on.", 1, MAX_EPISODES)

    @property
    def total(self) -> int:
        return self.warmup + self.test


@dataclasses.dataclass(frozen=True, kw_only=True)
class ConvergenceConfig(Params):
    target: float | None = setting(
        6000.0, "A seed has converged once its moving mean reaches this; null for no target.", -1e12, 1e12
    )
    window: int = setting(30, "Episodes in that mean; they count toward convergence.", 1, MAX_EPISODES)


@dataclasses.dataclass(frozen=True, kw_only=True)
class CheckpointConfig(Params):
    every_seconds: float = setting(60.0, "Time between checkpoints; 0 writes after every round.", 0, 1e9)


@dataclasses.dataclass(frozen=True, kw_only=True)
class Config(Params):
    experiment: str = setting("sv2", "Sets the groups and keys below; kept as the run's label.", parse=_text)
    seeds: int = setting(1024, "How many seeds.", 1, MAX_SEEDS)
    first_seed: int = setting(1, "The first seed's number; the others follow it.", 0, LAST_SEED)
    score: Literal["steps", "returns"] = setting("steps", "What counts as an episode's score.")
    engine: EngineName = setting("auto", "What plays the episodes. The results are the same.")
    device: str = setting("auto", "`auto`, `cpu`, `cuda` or `cuda:N`.", parse=checked_device)
    threads: int | None = setting(None, "Threads of the numba engine; null takes torch's count.", 1, 4096)
    episodes: EpisodesConfig = setting(EpisodesConfig(), "")
    convergence: ConvergenceConfig = setting(ConvergenceConfig(), "")
    checkpoint: CheckpointConfig = setting(CheckpointConfig(), "")
    agent: AgentConfig = setting(AgentConfig(), "")
    encoder: EncoderConfig = setting(EncoderConfig(), "")
    clustering: ClusteringConfig = setting(ClusteringConfig(), "")
    reinforcement: ReinforcementParams = setting(ReinforcementParams(), "")
    table: TableConfig = setting(TableConfig(), "")
    exploration: ExplorationConfig = setting(ExplorationConfig(), "")
    env: EnvConfig = setting(EnvConfig(), "")

    def _check(self) -> None:
        if self.env.max_steps is None and self.env.name != "gymnasium":
            raise SettingError("env.max_steps", None, f"must be a whole number from 1 to {MAX_STEPS:,}")
        if self.exploration.name != "none" and self.agent.name not in ("tlearning", "critic"):
            raise SettingError(
                "exploration", self.exploration.name, f"must be none for agent={self.agent.name}"
            )
        if self.encoder.previous_action and self.agent.name == "optimal":
            raise SettingError("encoder.previous_action", True, "must be false for agent=optimal")

    def as_dict(self) -> dict[str, Any]:
        """Plain values, as JSON holds them."""
        return dict(json.loads(json.dumps(dataclasses.asdict(self))))
