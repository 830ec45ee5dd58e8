"""Serial Verilog, with block RAM and one datapath: for the paper's agent and for `experiment=device`."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
import torch

from ttnn import rng
from ttnn.agents.base import Agent
from ttnn.agents.voting import rewards
from ttnn.agents.voting.calibration import counted
from ttnn.agents.voting.policy import DRAWS_OF_A_STEP, REPEATS
from ttnn.agents.voting.traces import LARGEST_CHANGE, LARGEST_ROW
from ttnn.agents.voting.wiring import MOVING_SLOTS
from ttnn.compiler.binding import describe
from ttnn.errors import SettingError
from ttnn.export import verilog
from ttnn.export.source import Source, context_of, filled, world_of
from ttnn.export.vectors import ANY_REWARDS, UNIT_REWARDS, Played, Recorder, Stretches, line

LARGE_RAM = 2**16  # words in an UP5K's four SPRAMs; the small RAM's addresses follow
MOST_ACTIONS = 16
Blocks = list[tuple[int, np.ndarray]]  # words, each with its first address


class Design(NamedTuple):
    plan: Callable[[Source, dict[str, Any]], dict[str, Any]]
    learned: Callable[[Agent], Blocks]
    step: Callable[[Recorder, Played, dict[str, int]], tuple[list[int], list[int], list[int], int]]
    """From the counters before the step: its inputs, its draws, the next inputs and the reward."""
    rewards: tuple[float, ...]


def _state_of(agent: Agent) -> dict[str, np.ndarray]:
    return {name: part.tensor[0].numpy().astype(np.int64) for name, part in describe(agent).state.items()}


def _laid_out(parts: dict[str, Any]) -> dict[str, Any]:
    arrays = [np.ravel(part).astype(np.int64) for part in parts.values()]
    starts = np.cumsum([0, *map(len, arrays)]).tolist()
    return {
        "starts": dict(zip(parts, starts, strict=False)),
        "memory": np.concatenate(arrays),
        "depth": starts[-1],
    }


def _refuse_beyond(*rows: tuple[str, Any, Any]) -> None:
    for key, value, most in rows:
        if value > most:
            raise SettingError(
                key, value, f"must be {f'at most {most:,}' if most else 'false'} for design=serial"
            )


def _draw(recorder: Recorder, counter: int, bits: int) -> int:
    return int(rng.random_below(torch.tensor(recorder.state("tie_key")), counter, 1 << bits))


def _columns_learned(agent: Agent) -> Blocks:
    state = _state_of(agent)
    return [(0, np.concatenate([state["cluster_weights"].T.ravel(), state["action_weights"].ravel()]))]


def _columns_step(recorder: Recorder, step: Played, before: dict[str, int]) -> tuple[Any, ...]:
    draws = [_draw(recorder, before["draws"], verilog.DRAW_BITS)]
    return recorder.intervals(step.before), draws, recorder.intervals(step.after), int(step.reward)


def _columns_plan(source: Source, context: dict[str, Any]) -> dict[str, Any]:
    verilog.refuse_uncovered(source, context)
    numbers = context["numbers"]
    state = context["state"]
    rule = verilog.constants(context)
    _refuse_beyond(
        ("actions", numbers["actions"], MOST_ACTIONS),
        ("clustering.time_units", numbers["time_units"], 254),
        ("clustering.threshold", rule["threshold"], 2**15),
    )
    window = max(rule["reward_window"], rule["punishment_window"])
    rates = [
        min(max(length - age, 0) * rule[f"{signal}_{change}"] // length, numbers["action_max"])
        for age in range(window)
        for signal in ("punishment", "reward")
        for length in [rule[f"{signal}_window"]]
        for change in ("potentiation", "depression")
    ]
    weights = {"cluster_weights": state["cluster_weights"].T, "action_weights": state["action_weights"]}
    plan = _laid_out(weights | {"traces": [window] * numbers["rows"], "rates": rates})
    variables = verilog.variables(context)
    first = plan["starts"]["action_weights"]
    return plan | {
        "modules": {"agent": "serial/columns.v", "encoder": "verilog/encoder.v"},
        "constants": rule,
        "variables": variables,
        "window": window,
        "input_bits": [variable["bits"] for variable in variables],
        "address_bits": (plan["depth"] - 1).bit_length(),
        "port_map": [
            (0, first, "the clustering column's weights, neuron by neuron"),
            (first, state["action_weights"].size, "the action weights, row by row"),
        ],
    }


def _voting_learned(agent: Agent) -> Blocks:
    state = _state_of(agent)
    rows = np.concatenate([state["rows"].reshape(len(state["marks"]), -1), state["marks"][:, None]], 1)
    flags = state["steps"] % 32 << 6 | state["rewarded"] << 5 | state["reward_size"]
    scales = [state["seen"], state["hope"], state["reward_total"], flags, *state["middle"], *state["spread"]]
    return [(0, rows.ravel() % 2**16), (LARGE_RAM, np.array(scales) % 2**32)]


def _voting_step(recorder: Recorder, step: Played, before: dict[str, int]) -> tuple[Any, ...]:
    kernel: Any = recorder.agent.as_kernel()
    scale = kernel.layer.calibration.input_scale
    first = DRAWS_OF_A_STEP * before["steps"]
    scales = [1.0 if count else scale for count in kernel.layer.calibration.counts]
    inputs, after = (list(map(counted, x.tolist(), scales)) for x in (step.before, step.after))
    reward = counted(step.reward, scale)
    return inputs, [_draw(recorder, first, 16), _draw(recorder, first + 1, verilog.DRAW_BITS)], after, reward


def _voting_plan(source: Source, context: dict[str, Any]) -> dict[str, Any]:
    numbers = context["numbers"]
    tables = context["tables"]
    state = context["state"]
    if not (numbers["integers"] and numbers["hashes"]):
        raise SettingError(
            "agent", "voting", "must be that of experiment=device, with hashing, for design=serial"
        )
    if numbers["is_table"]:
        raise SettingError(
            "design", "serial", "needs a task with columns, and this one is a table; use format=c"
        )
    kernel: Any = source.agent.as_kernel()
    columns = numbers["columns"]
    observed = numbers["observed"]
    row_words = numbers["actions"] + 2
    _refuse_beyond(
        ("agent.levelling", kernel.recipe.levels_every > 0, False),
        ("agent.seeking", kernel.recipe.seeks, False),
        ("agent.rewiring", kernel.rewiring.is_on, False),
        ("agent.heads", len(source.agent.head_sizes) > 1, False),
        ("agent.masks", observed > len(tables["counts"]), False),
        ("actions", numbers["actions"], MOST_ACTIONS),
        ("observed numbers", observed, 255),
        ("agent.columns", columns, 64),
        ("agent.calibration_steps", numbers["calibration_steps"], 2**16 - 1),
        ("agent.neurons", numbers["neurons"], (LARGE_RAM // columns - 32) // row_words),
    )
    sources, gains, offsets = (
        state[name][:MOVING_SLOTS].T.astype(np.int64) for name in ("sources", "gains", "offsets")
    )
    (_, rows), (_, scales) = _voting_learned(source.agent)
    plan = _laid_out(
        {
            "scalars": scales[:4],
            "middles": scales[4 : 4 + observed],
            "spreads": scales[4 + observed :],
            "wires": np.stack([sources << 24 | gains, offsets], 2),
            "row_rates": tables["novelties"].astype(np.int64) << 9 | tables["row_rates"],
            "fades": tables["fades"][1, ::-1],
        }
        | {
            name: np.zeros(size)
            for name, size in {"credits": 64, "takens": 32, "positions": observed, "winners": columns}.items()
        }
    )
    del plan["starts"]["scalars"]
    wide = {name: numbers[name] for name in ("least_exploration", "hope_gain", "least_hope")} | {
        "discount": tables["discounts"][1],
        "value_rate": tables["first_rates"][columns, 0],
        "action_rate": tables["first_rates"][columns, 1],
        "largest_row": LARGEST_ROW,
        "largest_target": LARGEST_ROW * columns,
        "largest_reward": rewards.LARGEST_INTEGER_REWARD,
        "largest_hoped": rewards.LARGEST_IN_THE_MEAN,
        "largest_change": LARGEST_CHANGE,
    }
    is_discrete = "".join(str(int(count > 0)) for count in tables["counts"][::-1])
    return plan | {
        "modules": {"agent": "serial/voting.v"},
        "constants": {"wide": wide, "repeats": REPEATS, "is_discrete": is_discrete},
        "rows": rows,
        "row_depth": len(rows) + 32 * columns,
        "input_bits": [24] * observed,
        "address_bits": 17,
        "port_map": [
            (0, len(rows), "for each neuron its state value, its action weights, and its count of wins"),
            (LARGE_RAM, len(scales), "the calibration"),
        ],
    }


DESIGNS = {
    "tlearning": Design(_columns_plan, _columns_learned, _columns_step, UNIT_REWARDS),
    "voting": Design(_voting_plan, _voting_learned, _voting_step, ANY_REWARDS),
}


def _vectors(source: Source, design: Design, is_voting: bool) -> tuple[str, str]:
    stretches = Stretches(source, design.rewards)

    def words(word: str, agent: Agent) -> list[str]:
        return [line(word, first, len(block), *block.tolist()) for first, block in design.learned(agent)]

    def steps(agent: Agent) -> Iterator[str]:
        counters = {name: x.tensor for name, x in describe(agent).state.items() if name in ("steps", "draws")}
        before = {name: int(x) for name, x in counters.items()}
        for recorder, step in stretches.steps(agent is source.agent, may_mask=False):
            inputs, draws, after, reward = design.step(recorder, step, before)
            yield line(
                "step",
                step.learning,
                *inputs,
                *draws,
                *step.choices,
                *after,
                reward,
                step.terminated,
                step.truncated,
            )
            before = {name: int(x) for name, x in counters.items()}

    lines = words("write", source.agent)[:is_voting]
    lines += [*steps(source.agent), *words("final", source.agent)]
    lines += ["erase\n"] if is_voting else ["reset\n", *words("write", source.untrained)]
    lines += [*steps(source.untrained), *words("final", source.untrained), "end\n"]
    return "".join(lines), stretches.coverage()


def files(source: Source) -> dict[str, str]:
    verilog.end_episode(source)
    context = context_of(source)
    name = source.name
    design = DESIGNS[context["kind"]]
    is_voting = context["kind"] == "voting"
    context |= design.plan(source, context)
    modules = context["modules"] | {"random": "serial/random.v", "top": "serial/top.v"}
    templates = {f"{name}_{module}.v": template for module, template in modules.items()}
    observation_bits = sum(context["input_bits"])
    port_bits = 32 if is_voting else 16
    context |= {
        "is_voting": is_voting,
        "sources": list(templates),
        "observation_bits": observation_bits,
        "action_bits": max((context["numbers"]["actions"] - 1).bit_length(), 1),
        "shift_bits": max(observation_bits + (24 if is_voting else 2), port_bits + context["address_bits"]),
        "world": world_of(source) if is_voting else None,
    }
    vectors, context["coverage"] = _vectors(source, design, is_voting)
    others = ["README.md", "Makefile", "replay.v", *(["demo.v"] if context["world"] else [])]
    templates |= {x: f"serial/{x}" for x in others} | {f"{name}_tables.h": "tables.h"}
    texts = {file: filled(template, context) for file, template in templates.items()} | {
        "vectors.txt": vectors
    }
    for memory in ("memory", "rows")[: 1 + is_voting]:
        texts[f"{name}_{memory}.hex"] = "".join(
            f"{word % 2**port_bits:x}\n" for word in context[memory].tolist()
        )
    return texts
