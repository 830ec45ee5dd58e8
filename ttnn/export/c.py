"""The C target."""

from typing import Any, NamedTuple

import numpy as np
import torch

from ttnn.envs import cartpole
from ttnn.export.filling import Source, context_of, filled, rule_rates
from ttnn.export.vectors import ANY_REWARDS, Recorder, line
from ttnn.nn import calibration, layer, rewards, vote, wiring
from ttnn.nn.fixed import to_signal
from ttnn.nn.reinforcement import MAX_WINDOW

LEVELLED_SHARE = 0.25  # of the vectors' steps: the last ones, which start from action weights of 0


class Field(NamedTuple):
    """A member of the agent's struct, by its name in the description."""

    type: str
    name: str
    sizes: tuple[str, ...]
    meaning: str
    values: Any = None
    is_stored: bool = False  # whether init must set it


def _fields(*rows: str) -> list[Field]:
    """From rows of "type name SIZE...: meaning"."""
    parts = [(head.split(), meaning) for head, meaning in (row.split(": ", 1) for row in rows)]
    return [Field(kind, name, tuple(sizes), meaning) for (kind, name, *sizes), meaning in parts]


_HAND_SET = _fields(
    "int16_t action_weights ROWS ACTIONS: in 256ths",
    "int64_t tie_key: of the stream of random numbers",
    "int64_t draws: taken from it so far",
    "int16_t held: the drawn action, while steps stay undecided",
    "int16_t last_action: 0 at an episode's start",
)
_T_LEARNING = (
    _fields("int16_t cluster_weights LINES ROWS: in 256ths")
    + _HAND_SET
    + _fields(
        "int16_t age ROWS: steps since the row spiked",
        "int16_t taken ROWS: the action of that step",
    )
)
_CRITIC = _T_LEARNING + _fields(
    "int32_t predictions ROWS: of future reward, in 65,536ths",
    "int16_t cluster: the latest winner",
)
_TABLE = _fields(
    "int32_t rows COLUMNS NEURONS ROW_SIZE: a value, then a weight for each action",
    "int16_t traced COLUMNS TRACE_STEPS: a ring of the latest steps' winners",
    "int16_t taken TRACE_STEPS: and of their actions",
    "double middle OBSERVED: each variable's mean in calibration",
    "double spread OBSERVED: and its mean absolute deviation",
    "bool idle OBSERVED: whether it did not move then",
    "int32_t seen: steps of calibration so far",
    "int32_t measured: rewards in it",
    "int32_t rewarded: those that were not 0",
    "double reward_total: their sum",
    "double reward_size: the sum of their sizes",
    "double reward_best: the highest",
    "int32_t hope: added to every worth",
    "int64_t worth: of the latest action",
    "int64_t steps: in all",
    "int64_t episodes: since the first reward",
    "int64_t tie_key: of the stream of random numbers for actions",
    "int16_t last_action: 0 at an episode's start",
    "bool voted: whether the latest step had winners",
)
_VOTING = _TABLE + _fields(
    "int32_t patterns COLUMNS NEURONS: the volley that each neuron has learned",
    "int32_t filled COLUMNS: the neurons that have learned one",
    "int32_t gains OBSERVED COLUMNS: interval = (position * gain + offset) >> 16",
    "int32_t offsets OBSERVED COLUMNS: see gains",
    "int32_t places OBSERVED COLUMNS: of that interval in a pattern; 0 if unseen",
    "int64_t wiring_key: of the stream of random numbers for those three",
)
_SET_BY_END_EPISODE = ("held", "last_action", "age", "cluster", "traced")


def _picked(context: dict[str, Any], names: str) -> dict[str, Any]:
    return {name: context["numbers"][name] for name in names.split()}


def _columns(context: dict[str, Any], fields: list[Field]) -> dict[str, Any]:
    numbers = context["numbers"]
    sizes = {"VARIABLES": numbers["variables"] - context["feeds_back"], "ROWS": numbers["rows"]}
    return {"template": "columns", "fields": fields, "sizes": sizes, "levelled": "action_weights"}


def _hand_set(context: dict[str, Any]) -> dict[str, Any]:
    return _columns(context, _HAND_SET) | {"constants": _picked(context, "action_threshold")}


def _t_learning(context: dict[str, Any], fields: list[Field] = _T_LEARNING) -> dict[str, Any]:
    names = (
        "hot threshold slow_up_to time_units capture backoff search cluster_max action_threshold action_max"
    )
    plan = _columns(context, fields) | {"constants": _picked(context, names) | rule_rates(context)}
    plan["sizes"]["LINES"] = context["numbers"]["lines"]
    return plan


def _critic(context: dict[str, Any]) -> dict[str, Any]:
    plan = _t_learning(context, _CRITIC)
    plan["constants"] |= _picked(context, "discount gain initial_value value_window")
    plan["constants"]["value_rate"] = int(context["tables"]["value_rates"][0])
    return plan


def _voting(context: dict[str, Any]) -> dict[str, Any]:
    numbers = context["numbers"]
    names = "calibration_steps knee repeats discount value_rate action_rate rates_halve_at exploration"
    constants = _picked(context, f"{names} exploration_halves_at least_episode hope_of_mean hope_of_best")
    for module, shared in (
        (calibration, "POSITIONS LATE_SPREAD LARGEST"),
        (rewards, "UNIT LARGEST_REWARD LARGEST_WORTH"),
        (vote, "LARGEST_CHANGE OLDEST"),
        (wiring, "SLOTS MOVING_SLOTS NARROW_EVERY INTERVAL_BITS INTERVALS WIDTHS LOTS"),
    ):
        constants |= {name: getattr(module, name) for name in shared.split()}
    sizes = {"COLUMNS": numbers["columns"], "NEURONS": numbers["neurons"], "ROW_SIZE": 1 + numbers["actions"]}
    return {
        "template": "voting",
        "fields": _TABLE if numbers["is_table"] else _VOTING,
        "sizes": sizes | {"TRACE_STEPS": vote.TRACE_STEPS},
        "constants": constants | {"WIRING_DRAWS": wiring.DRAWS, "HOT": layer.HOT},
        "levelled": "rows",
    }


PLANS = {"tlearning": _t_learning, "handset": _hand_set, "critic": _critic, "voting": _voting}


def _world(source: Source) -> dict[str, Any] | None:
    if (params := source.cartpole) is None:
        return None
    constants: dict[str, Any] = cartpole.constants(params)._asdict()
    to_degrees = constants.pop("to_degrees")
    constants["angle_scale"] = to_degrees if source.numbers[2].unit == "°" else 1.0
    constants["semi_implicit"] = params.integrator == "semi_implicit"
    for name in ("max_steps", "reward", "reward_every", "pole_failure_reward", "track_failure_reward"):
        constants[name] = getattr(params, name)
    return {"constants": constants, "starts": cartpole.start_ranges(params)}


def _vectors(source: Source, context: dict[str, Any]) -> tuple[str, str]:
    """The file, and what it covers."""
    recorder, lines = Recorder(source.agent, len(source.numbers), ANY_REWARDS), []

    def inputs(observation: np.ndarray) -> list[Any]:
        return [*observation.tolist(), *(recorder.intervals(observation) if context["has_intervals"] else ())]

    def whole_state() -> list[str]:
        return [line(x.name, *recorder.state(x.name).ravel().tolist()) for x in context["fields"]]

    for number in range(source.steps):
        if number == source.steps - int(source.steps * LEVELLED_SHARE):
            lines += ["level\n", *whole_state()]
            recorder.state(context["levelled"]).fill(0)
        step = recorder.step()
        fixed = [int(to_signal(torch.tensor(step.reward, dtype=torch.float64)))] * context["has_intervals"]
        outcome = [*inputs(step.after), step.reward, *fixed, step.terminated, step.truncated]
        lines.append(line("step", step.learning, *inputs(step.before), step.action, *outcome))
    return "".join([*lines, "final\n", *whole_state(), "end\n"]), recorder.coverage()


def files(source: Source) -> dict[str, str]:
    context = context_of(source)
    context |= PLANS[context["kind"]](context) | {"long_ago": MAX_WINDOW, "world": _world(source)}
    context["sizes"] = {"OBSERVED": len(source.numbers), "ACTIONS": source.agent.actions} | context["sizes"]
    traces = {"taken"} if context["has_intervals"] else set()
    context["fields"] = [
        field._replace(
            values=values, is_stored=values.any() and field.name not in {*_SET_BY_END_EPISODE, *traces}
        )
        for field in context["fields"]
        for values in [context["state"][field.name]]
    ]
    vectors, context["coverage"] = _vectors(source, context)
    templates = {f"{source.name}_agent.h": "agent.h", f"{source.name}_agent.c": f"{context['template']}.c"}
    others = ["README.md", "Makefile", "replay.c", "cortex_m.c", *["demo.c"] * bool(context["world"])]
    templates |= {name: name for name in others}
    return {name: filled(f"c/{x}", context) for name, x in templates.items()} | {"vectors.txt": vectors}
