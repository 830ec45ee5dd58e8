"""The typed schema of a run's configuration. It needs no Hydra, so that a checkpoint opens without it."""

import contextlib
import dataclasses
from collections.abc import Mapping
from typing import Any, Literal

from ttnn import upgrade
from ttnn.agents.explorers import EXPLORERS, MAX_EPISODES
from ttnn.agents.table import AGENTS
from ttnn.arguments import checked_int
from ttnn.config.section import Section
from ttnn.config.tasks import TASKS, CommonTaskKeys
from ttnn.custom.parts import ALL_AGENTS, OPTIONAL_SECTIONS, CustomAgentKeys, sorted_keys
from ttnn.engines.select import MAX_THREADS, EngineName, checked_device
from ttnn.envs.cartpole import CartPole
from ttnn.errors import SettingError, show
from ttnn.nn.clustering import MAX_NEURONS, ClusteringParams
from ttnn.nn.encoder import MAX_HOT, MAX_TIME, checked_edges
from ttnn.nn.reinforcement import ReinforcementParams
from ttnn.params import Params, number, setting
from ttnn.rng import MAX_SEEDS

LAST_SEED = 2**62
MAX_TARGET = 1e12
MOST_EVALUATIONS = 100_000
OF_THE_TASK = "task"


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


def _times(given: Any) -> dict[str, int]:
    if not isinstance(given, Mapping):
        raise ValueError("must map variables' names to spike times")
    return {str(name): checked_int(str(name), time, 0, MAX_TIME) for name, time in given.items()}


def _is_list(given: Any) -> bool:
    return isinstance(given, list | tuple)


def _names(given: Any) -> tuple[str, ...]:
    if not _is_list(given):
        raise ValueError("must be a list of variables' names")
    return tuple(map(str, given))


def _rows(given: Any) -> tuple[tuple[int, ...], ...]:
    if not _is_list(given) or not all(
        _is_list(row) and all(number(x) % 1 == 0 for x in row) for row in given
    ):
        raise ValueError("must be a list of rows of integers")
    return tuple(tuple(int(number(entry)) for entry in row) for row in given)


def _text(given: Any) -> str:
    if isinstance(given, Mapping) or _is_list(given) or given is None:
        raise ValueError("must be text")
    return str(given)


def _labels(given: Any) -> dict[str, str]:
    if not isinstance(given, Mapping):
        raise ValueError("must map names to texts")
    return {str(name): x if isinstance(x, str) else show(x) for name, x in given.items()}


def _target(given: Any) -> float | str:
    with contextlib.suppress(ValueError):
        if given == OF_THE_TASK or abs(given := float(number(given))) <= MAX_TARGET:
            return given
    raise ValueError(f"must be a number within ±{MAX_TARGET:g}, {OF_THE_TASK} or null")


@dataclasses.dataclass(frozen=True, kw_only=True)
class EncoderConfig(Params):
    hot: int = setting(3, "Spikes for each variable.", 1, MAX_HOT)
    previous_action: bool = setting(False, "Feed the last action back as one more variable.")
    edges: dict = setting({}, "For each variable, its sorted inner edges; null leaves it out.", parse=_edges)
    times: dict = setting(
        {}, "For any variable, the time of its spikes; the others spike at 0.", parse=_times
    )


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
    variables: tuple = setting((), "The variables that index the hand-set weights.", parse=_names)
    rows: tuple = setting((), "Interval numbers from 1, then a weight for each action.", parse=_rows)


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
        6000.0,
        "A seed has converged once its moving mean reaches this; `task` for the task's own threshold, "
        "null for none.",
        parse=_target,
    )
    window: int = setting(30, "Episodes in that mean; they count toward convergence.", 1, MAX_EPISODES)


@dataclasses.dataclass(frozen=True, kw_only=True)
class EvaluationConfig(Params):
    every: int | None = setting(
        None, "After each so many steps, a frozen copy of a seed is scored, and its best is kept.", 1, 10**12
    )
    episodes: int = setting(10, "Episodes of each such evaluation.", 1, 10_000)


@dataclasses.dataclass(frozen=True, kw_only=True)
class CheckpointConfig(Params):
    every_seconds: float = setting(60.0, "Time between checkpoints; 0 writes after every round.", 0, 1e9)


@dataclasses.dataclass(frozen=True, kw_only=True)
class Config(Params):
    experiment: str = setting("sv2", "Sets the groups and keys below; kept as the run's label.", parse=_text)
    seeds: int = setting(1024, "How many seeds.", 1, MAX_SEEDS)
    first_seed: int = setting(1, "The first seed's number; the others follow it.", 0, LAST_SEED)
    total_steps: int | None = setting(
        None,
        "Each seed plays whole episodes until it has taken so many steps, in place of `episodes`.",
        1,
        10**12,
    )
    init: str | None = setting(
        None, "A run's folder or a saved agent, from whose weights this run starts.", parse=_text
    )
    score: Literal["steps", "returns"] = setting("steps", "What counts as an episode's score.")
    engine: EngineName = setting("auto", "What plays the episodes. The results are the same.")
    device: str = setting("auto", "`auto`, `cpu`, `cuda` or `cuda:N`.", parse=checked_device)
    threads: int | None = setting(
        None, "The most threads or processes that a run uses; null takes torch's count.", 1, MAX_THREADS
    )
    report: bool = setting(
        True,
        "False leaves out the page and TensorBoard's pictures. "
        "A sweep's jobs get them only if you type true.",
    )
    objective: Literal["score", "convergence"] = setting(
        "score",
        (
            "What a sweep ranks by, and a job returns to a sweeper: the mean score, or "
            "the mean episodes to converge."
        ),
    )
    labels: dict = setting(
        {}, "Texts of your own, which change no result; `+note=TEXT` adds one.", parse=_labels
    )
    episodes: EpisodesConfig = setting(EpisodesConfig(), "")
    convergence: ConvergenceConfig = setting(ConvergenceConfig(), "")
    evaluation: EvaluationConfig = setting(EvaluationConfig(), "")
    checkpoint: CheckpointConfig = setting(CheckpointConfig(), "")
    agent: Section = setting(Section("agent", ALL_AGENTS, CustomAgentKeys()), "")
    encoder: EncoderConfig = setting(EncoderConfig(), "")
    clustering: ClusteringConfig = setting(ClusteringConfig(), "")
    reinforcement: ReinforcementParams = setting(ReinforcementParams(), "")
    table: TableConfig = setting(TableConfig(), "")
    exploration: Section = setting(Section("exploration", EXPLORERS, Params()), "")
    env: Section = setting(Section("env", TASKS, CommonTaskKeys()), "")

    def _check(self) -> None:
        if self.agent.name != "custom":
            self.agent.part.check_config(self)
        if self.agent.name not in AGENTS and self.agent._target_ is None:
            raise SettingError("agent.name", self.agent.name, f"must be one of {', '.join(AGENTS)}")
        for section in set(OPTIONAL_SECTIONS) - set(self.agent.part.sections):
            object.__setattr__(self, section, type(getattr(self, section))())
        if self.objective == "convergence" and self.convergence.target is None:
            raise SettingError("objective", self.objective, "needs a convergence.target")
        if self.total_steps and self.exploration.part.kind is not None:
            raise SettingError(
                "total_steps", self.total_steps, "must be null with an explorer, which counts episodes"
            )
        if every := self.evaluation.every:
            steps = self.total_steps or self.episodes.total * (self.env.params.max_steps or 1)
            if steps > every * MOST_EVALUATIONS:
                raise SettingError(
                    "evaluation.every", every, f"must leave at most {MOST_EVALUATIONS:,} evaluations"
                )

    @staticmethod
    def from_stored(stored: Mapping[str, Any], version: int) -> "Config":
        return Config().updated(upgrade.config(stored, version, Config().agent.all_defaults()))

    def as_dict(self) -> dict[str, Any]:
        """Returns plain values, without the keys of any agent or task but the chosen ones."""
        tree = super().as_dict()
        for section in set(OPTIONAL_SECTIONS) - set(self.agent.part.sections):
            del tree[section]
        if self.agent._target_ is None:
            del tree["agent"]["_target_"], tree["agent"]["kwargs"]
        if self.env.name != "gymnasium" and not self.changes_the_cartpole:
            del tree["env"]["id"], tree["env"]["kwargs"]
        return tree

    def with_class(self, kind: type | None) -> "Config":
        """Sorts the agent's keys, once the user's class is at hand."""
        if self.agent.name != "custom" or kind is None:
            return self
        tree = self.as_dict()
        return Config().updated(tree | {"agent": sorted_keys(tree["agent"], kind, self.agent.all_defaults())})

    @property
    def teacher(self) -> str | None:
        return self._teaching().get("teacher")

    @property
    def teacher_steps(self) -> int:
        return self._teaching().get("teacher_steps", 0)

    def _teaching(self) -> Mapping[str, Any]:
        return getattr(self.agent, "base", vars(self.agent.params))

    @property
    def length(self) -> tuple[int, str]:
        """The run's length, and its unit."""
        return (self.total_steps, "step") if self.total_steps else (self.episodes.total, "episode")

    @property
    def names_code(self) -> bool:
        """Whether it has the user's own modules imported."""
        return bool(self.agent._target_ or self.teacher) or (
            ":" in self.task_label and not self.task_label.startswith("<")
        )

    @property
    def agent_label(self) -> str:
        return str(self.agent._target_ or self.agent.name)

    @property
    def task_label(self) -> str:
        return str(
            self.env.id if self.env.name == "gymnasium" or self.changes_the_cartpole else self.env.name
        )

    @property
    def changes_the_cartpole(self) -> bool:
        """Whether `env.id` names a `CartPoleKernel`, which takes the keys of the chosen cart-pole."""
        return self.env.part.kind is CartPole and (":" in self.env.id or self.env.id.startswith("<"))
