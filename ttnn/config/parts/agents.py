"""The table of agents."""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple

from ttnn.agents import control
from ttnn.agents.base import Agent, checked_heads
from ttnn.agents.critic import CriticAgent
from ttnn.agents.handset import HandSetAgent
from ttnn.agents.own import OwnAgent, is_an_agent
from ttnn.agents.qlearning import QLearningAgent
from ttnn.agents.tlearning import TLearningAgent
from ttnn.agents.voting import VotingAgent, arguments_for
from ttnn.config.parts import columns
from ttnn.config.section import Settings, keywords
from ttnn.config.task import Task
from ttnn.errors import SettingError, TTNNError
from ttnn.kernels.control.agent import ControlKernel
from ttnn.kernels.control.params import ControlParams
from ttnn.kernels.own import TLearningKernel
from ttnn.kernels.qlearning import QLearningParams
from ttnn.kernels.voting.agent import VotingKernel
from ttnn.kernels.voting.params import BasicVotingParams, DeviceVotingParams, VotingParams
from ttnn.modules.holding import seed_bytes
from ttnn.nn.fixed import MAX_SIGNAL
from ttnn.nn.value import CriticParams
from ttnn.params import Params, setting
from ttnn.spaces.interface import Counts, Interface

SECTIONS = (
    "encoder",
    "clustering",
    "reinforcement.reward",
    "reinforcement.punishment",
    "reinforcement",
    "table",
)
"""The sections of the configuration that only some agents read."""
_TWO_COLUMNS = SECTIONS[:-1]


@dataclasses.dataclass(frozen=True, kw_only=True)
class OwnAgentKeys(Params):
    _target_: str | None = setting(
        None, "An `Agent`, `KernelAgent` or `TLearningKernel` of your own, as `module.Class`."
    )
    kwargs: dict = setting({}, "Keywords for that class; `agent.KEY=X` sets them too.", parse=keywords)


@dataclasses.dataclass(frozen=True, kw_only=True)
class CriticKeys(CriticParams):
    initial_value: float | None = setting(  # type: ignore[assignment]
        0.0,
        "Every value starts here; null gives 3/4 of the worth of the task's first reward, earned for ever.",
        -MAX_SIGNAL,
        MAX_SIGNAL,
    )


@dataclasses.dataclass(frozen=True, kw_only=True)
class ControlKeys(ControlParams):
    teacher: str | None = setting(
        None,
        "`control`: a function from an observation to an action, as `module:name`; in Python, `teacher=`.",
    )
    teacher_steps: int = setting(10_000, "`control`: the first steps, which that teacher plays.", 0, 10**12)


class Size(NamedTuple):
    """The estimated size of one seed."""

    state_bytes: int
    eager_bytes: int = 0  # what a step of the torch engine needs besides
    rows: int = 0  # of action weights


def _spaces(task: Task) -> Interface:
    if task.interface is None:
        raise TTNNError("the stored run is damaged: it lacks the task's spaces, which this agent needs")
    return task.interface


def _plain(config: Settings, task: Task) -> dict[str, Any]:
    encoder = columns.build_encoder(config, task)
    return {"encoder": encoder, "actions": task.actions, "previous_action": config.encoder.previous_action}


def _counts(config: Settings, task: Task) -> dict[str, Any]:
    return {"variables": Counts.of(_spaces(task)), "actions": task.actions}


def _tlearning(config: Settings, task: Task) -> dict[str, Any]:
    return _plain(config, task) | {
        "clustering": columns.clustering_params(config, task),
        "reinforcement": config.reinforcement,
    }


def _optimal(config: Settings, task: Task) -> dict[str, Any]:
    weights = columns.hand_set_weights(config, task)
    return {
        "encoder": columns.build_encoder(config, task),
        "weights": weights,
        "reinforcement": config.reinforcement,
    }


def _qlearning(config: Settings, task: Task) -> dict[str, Any]:
    params = columns.params_from(QLearningParams, config.agent)
    return _tlearning(config, task) | {"warmup": config.episodes.warmup, "qlearning": params}


def _critic(config: Settings, task: Task) -> dict[str, Any]:
    return _tlearning(config, task) | {"critic": columns.critic_params(config, task)}


def _voting(config: Settings, task: Task) -> dict[str, Any]:
    return arguments_for(
        _spaces(task),
        config.agent.params
        if isinstance(config.agent.params, VotingParams)
        else columns.params_from(VotingParams, config.agent),
    )


def _voting_size(config: Settings, task: Task) -> Size:
    arguments = _voting(config, task)
    return Size(
        seed_bytes(
            VotingKernel(
                arguments["variables"].interface, checked_heads(arguments["actions"]), arguments["voting"]
            )
        )
    )


def _control(config: Settings, task: Task) -> dict[str, Any]:
    if reason := control.misfit(_spaces(task)):
        raise SettingError("env", config.task_label, f"for the control agent, {reason}")
    return {
        "variables": Counts.of(_spaces(task)),
        "actions": len(_spaces(task).actions.heads),
        "control": columns.params_from(ControlParams, config.agent),
    }


def _control_size(config: Settings, task: Task) -> Size:
    variables, heads, params = _control(config, task).values()
    return Size(seed_bytes(ControlKernel(list(variables), heads, params)))


def _rows_size(rows: int, actions: int) -> Size:
    # A row has int16 weights, two int16 traces, a flag and an int32 value. Torch takes six int64s a weight.
    return Size(rows * (2 * actions + 9), 6 * 8 * rows * actions, rows)


def _columns_size(config: Settings, task: Task) -> Size:
    neurons = columns.clustering_params(config, task).neurons
    rows, synapses = _rows_size(neurons, task.actions), columns.whole_encoder(config, task).lines * neurons
    # Torch works out four int16s a synapse for every time unit at once, and three int32s for STDP.
    eager = synapses * (4 * 2 * config.clustering.time_units + 3 * 4)
    return Size(rows.state_bytes + 2 * synapses, rows.eager_bytes + eager, neurons)


def _table_size(config: Settings, task: Task) -> Size:
    size, entries = _columns_size(config, task), columns.whole_encoder(config, task).patterns * task.actions
    return size._replace(state_bytes=size.state_bytes + 8 * entries)


def _hand_set_size(config: Settings, task: Task) -> Size:
    return _rows_size(len(config.table.rows), task.actions)


def _unknown_size(config: Settings, task: Task) -> Size:
    return Size(0)


class AgentPart(NamedTuple):
    kind: type[Agent]
    params: type[Params]
    arguments: Callable[[Settings, Task], dict[str, Any]]  # of `kind`, after the seeds
    size: Callable[[Settings, Task], Size]
    sections: tuple[str, ...]
    explorable: bool = False
    knows_warmup: bool = False  # whether it acts on the warm-up's length

    def refuse_misuse(self, config: Settings) -> None:
        if config.exploration.part.kind is not None and not self.explorable:
            raise SettingError(
                "exploration", config.exploration.name, f"must be none for agent={config.agent_label}"
            )
        if config.encoder.previous_action and "table" in self.sections:
            raise SettingError(
                "encoder.previous_action", True, f"must be false for agent={config.agent_label}"
            )


AGENTS = {
    "tlearning": AgentPart(TLearningAgent, Params, _tlearning, _columns_size, _TWO_COLUMNS, explorable=True),
    "optimal": AgentPart(
        HandSetAgent, Params, _optimal, _hand_set_size, ("encoder", "reinforcement", "table")
    ),
    "qlearning": AgentPart(
        QLearningAgent, QLearningParams, _qlearning, _table_size, _TWO_COLUMNS, knows_warmup=True
    ),
    "critic": AgentPart(CriticAgent, CriticKeys, _critic, _columns_size, _TWO_COLUMNS, explorable=True),
    "voting": AgentPart(VotingAgent, VotingParams, _voting, _voting_size, ()),
    "voting_basic": AgentPart(VotingAgent, BasicVotingParams, _voting, _voting_size, ()),
    "voting_device": AgentPart(VotingAgent, DeviceVotingParams, _voting, _voting_size, ()),
    "control": AgentPart(control.ControlAgent, ControlKeys, _control, _control_size, ()),
}
_FROM_SCRATCH = AgentPart(Agent, Params, _plain, _unknown_size, ("encoder",))
_KERNEL = AgentPart(OwnAgent, Params, _counts, _unknown_size, ())


def part_of(kind: type) -> AgentPart:
    """For a user's class: the row of the built-in agent that it derives from."""
    if is_an_agent(kind):
        return AGENTS["tlearning"] if issubclass(kind, TLearningKernel) else _KERNEL
    rows = {part.kind: part for part in (*reversed(AGENTS.values()), _FROM_SCRATCH)}
    return next(rows[base] for base in kind.__mro__ if base in rows)
