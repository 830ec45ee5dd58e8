"""An agent's kernel as C for one seed, and the struct of its state."""

from typing import Any, NamedTuple

import numpy as np

from ttnn.agents.control.kernel import ControlKernel
from ttnn.agents.kernel import AgentKernel
from ttnn.compiler import c
from ttnn.compiler.binding import bound_of
from ttnn.compiler.checker import check
from ttnn.compiler.fields import FAULT, Kind, Layout, Part, Role, scratch
from ttnn.compiler.narrowing import Facts, narrowed
from ttnn.compiler.tree import FLAG, Range
from ttnn.export.source import Source
from ttnn.spaces.actions import SMOOTH

ENDS = Range(-1, 1)  # it goes on, is truncated, or has terminated
PARAMETERS = {"learn": ("reward", "end"), "correct": ("head", "choice")}  # as the templates name them
MACROS = ("OBSERVED", "ACTIONS", "HEADS", "VARIABLES", "FIELD", "FUNCTION", "INLINED", "TABLE", "IS_READING")


def _width(kind: str) -> int:
    return np.dtype(kind.removesuffix("_t")).itemsize


class Member(NamedTuple):
    """A member of the agent's struct."""

    type: str
    name: str
    size: int  # 0 for a single number
    meaning: str
    values: Any  # None unless it is state

    @property
    def width(self) -> int:
        return _width(self.type)


class Device(Part):
    """What the template's entry points call. They put the readings into `observations`."""

    def __init__(self, agent: AgentKernel, inputs: int, reading: Range) -> None:
        self.agent = agent
        self.rounds = scratch()
        int_type = np.int32 if reading.fits(Range.of_type(np.int32)) else np.int64
        self.observations = scratch(inputs, dtype=np.float64 if reading.is_float else int_type)

    def look(self) -> None:
        self.agent.enter()  # since the state may have been loaded or replaced
        self.agent.look(self.observations)

    def act(self) -> int:
        self.rounds = 0
        return self.agent.take_action(self.observations)

    def learn(self, reward: float, end: int) -> None:
        self.agent.take_outcome(self.observations, reward, end)


class ControlDevice(Device):
    agent: ControlKernel

    def correct(self, head: int, choice: int) -> None:
        self.agent.correct(head, choice)


def _state_of(agent: Any) -> dict[str, np.ndarray]:
    bound = bound_of(agent)
    stored = (path for path in bound.buffers if bound.layout.fields[path].role is not Role.NOTICE)
    return {f"agent.{path}": bound.state(path)[0].numpy().copy() for path in stored}


def translated(source: Source, inputs: int, reading: Range, reward: Range) -> dict[str, Any]:
    """Returns the kernel's C and its struct, for the templates.

    inputs: how many readings there are. reading, reward: the values of each.
    """
    kernel = source.agent.as_kernel()
    arguments = {"look": [], "act": [], "learn": [reward, ENDS]}
    if source.agent.is_continuous:
        arguments["correct"] = [Range(0, len(source.agent.head_sizes) - 1), Range(0, SMOOTH - 1)]
    device = (ControlDevice if "correct" in arguments else Device)(kernel, inputs, reading)
    layout = Layout(device, caches=False, integer_inputs=not reading.is_float)
    trained = _state_of(source.agent)
    untrained = _state_of(source.untrained)
    # A saved state must hold all that the agent has learned, even where no action depends on it.
    learned = {
        x for x in trained if layout.fields[x].role in (Role.WEIGHT, Role.COUNTER) and not source.frozen
    }
    given = {"observations": reading}
    if source.agent.takes_masks:
        given |= {"agent.is_masked": FLAG, "agent.allowed": FLAG}
        learned.add("agent.notices.misuses")  # for the status
    if source.agent.custom_kernel is not None:
        learned.add(FAULT)
        given[FAULT] = FLAG
    facts = Facts(
        modes=dict.fromkeys(layout.of_kind(Kind.MODE) if source.frozen else (), False),
        kept={"agent.last_action", *learned},
        arguments=arguments,
        given=given,
        starts={
            path: values
            for path, values in trained.items()
            if path != "agent.last_action" and (source.frozen or np.array_equal(values, untrained[path]))
        },
    )
    found = narrowed(check(layout, dict(facts.arguments), is_checked=False), layout, facts)
    members = {
        path: Member(
            c.stored_type(values),
            c.identifier(layout.flat_name(path)),
            field.size if field.shape else 0,
            field.meaning or "for one step only",
            trained.get(path),
        )
        for path, values in found.ranges.items()
        if path not in found.tables and (field := layout.fields[path]).kind is not Kind.MODE
    }

    def place(path: str, index: str) -> tuple[str, str]:
        if path not in members:
            return "agent->learning", "uint8_t"
        return f"agent->{members[path].name}{f'[{index}]' if index else ''}", members[path].type

    writer = c.Writer(found, layout, f"{source.name}_agent", place, MACROS)
    # Small members come first, where a processor reaches them with its shortest instructions.
    fields = sorted(members.values(), key=lambda x: (x.size > 0, x.size * x.width if x.size else -x.width))
    return {
        "fields": fields,
        "code": writer.text,
        "table_bytes": sum(
            x.size * _width(c.stored_type(found.ranges[path])) for path, x in found.tables.items()
        ),
        "round_half_even": c.helper("round_half_even", "double")[1],
        "calls": {name: writer.entry(name, *PARAMETERS.get(name, ())) for name in arguments},
    }
