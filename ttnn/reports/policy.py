"""What the first seeds of an agent have learned, as charts for matplotlib or for a bitmap."""

import colorsys
import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from PIL import ImageColor

from ttnn.agents.base import Agent
from ttnn.nn.encoder import PREVIOUS_ACTION, Categories, Variable
from ttnn.spaces import Number

# Okabe and Ito's palette for colour-blind readers. Lines also differ in their dashes.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
PALE = np.array([247, 247, 247])
MOST_SEEDS = 256
MOST_PATTERNS = 4096
MOST_TICKS = 8
MOST_KEYS = 12
Colour = tuple[int, ...]


class Axis(NamedTuple):
    label: str
    ticks: dict[float, str]  # by place, with 0 in the middle of the first cell


class Chart(NamedTuple):
    title: str
    pixels: np.ndarray  # uint8 [up, across, 3], from the bottom
    across: Axis
    up: Axis
    key: dict[str, Colour]
    borders: Sequence[float] = ()


def variable_label(name: str, unit: str) -> str:
    return f"{name.replace('_', ' ')} ({unit})" if unit else name


def action_colours(count: int) -> list[Colour]:
    if count <= len(COLOURS):
        return [ImageColor.getrgb(colour) for colour in COLOURS[:count]]
    return [
        tuple(round(255 * x) for x in colorsys.hsv_to_rgb(0.85 * i / count, 0.9, 0.8)) for i in range(count)
    ]


def _blended(colours: np.ndarray, strength: np.ndarray) -> np.ndarray:
    return np.asarray(PALE + (colours - PALE) * strength[..., None]).round().astype(np.uint8)


def _counted(label: str, count: int) -> Axis:
    step = next(
        size * 10**power
        for power in itertools.count()
        for size in (1, 2, 5)
        if count <= MOST_TICKS * size * 10**power
    )
    return Axis(label, {place: str(place) for place in range(0, count, step)})


def _axis(label: str, variable: Variable) -> Axis:
    if isinstance(variable, Categories):
        return _counted(label, variable.count)
    step = -(-len(variable.edges) // MOST_TICKS)
    return Axis(
        label,
        {place + 0.5: f"{variable.edges[place]:.3g}" for place in range(step - 1, len(variable.edges), step)},
    )


def clusters(agent: Agent) -> Chart | None:
    if (picture := agent.cluster_picture()) is None or not picture[0].numel():
        return None
    shares, blue = picture[0].cpu().numpy(), action_colours(1)[0]
    return Chart(
        f"Clusters of seed {int(agent.seeds[0])}",
        _blended(np.array(blue), shares),
        _counted("input line, variable by variable", shares.shape[1]),
        _counted("neuron (cluster id)", shares.shape[0]),
        {"highest weight": blue, "weight 0": tuple(PALE)},
        np.cumsum(picture[1])[:-1] - 0.5,
    )


def action_shares(agent: Agent, rows: slice) -> np.ndarray | None:
    """[seeds, patterns, actions]: 1 for the action that is taken. Tied actions share it."""
    if math.prod(len(x.edges) + 1 for x in agent.policy_variables().values()) > MOST_PATTERNS:
        return None
    if (strengths := agent.action_strengths(rows)) is None or not len(strengths):
        return None
    best = (strengths == strengths.amax(2, keepdim=True)).cpu().numpy()
    return np.asarray(best / best.sum(2, keepdims=True).clip(min=1))


def policy(
    agent: Agent, numbers: Sequence[Number], actions: Sequence[str], rows: slice = slice(MOST_SEEDS)
) -> Chart | None:
    """A cell has its most common action's colour, paler the closer the next is. None if too large."""
    if agent.actions < 2 or (shares := action_shares(agent, rows)) is None:
        return None
    variables = agent.policy_variables()
    labels = [
        "last action"
        if column == PREVIOUS_ACTION
        else variable_label(numbers[column].name, numbers[column].unit)
        for column in variables
    ]
    first, *others = variables.values()
    grid = shares.mean(0).reshape(len(first.edges) + 1, -1, agent.actions).transpose(1, 0, 2)
    second, top = np.moveaxis(np.sort(grid, 2)[..., -2:], 2, 0)
    colours = action_colours(agent.actions)
    if len(others) > 1:
        up = _counted(
            "combination of " + ", ".join(x.split(" (")[0] for x in labels[1:4]) + "…" * (len(labels) > 4),
            len(grid),
        )
    else:
        up = _axis(labels[1], others[0]) if others else Axis("", {})
    shown = range(0, agent.actions, -(-agent.actions // MOST_KEYS))
    key = {
        actions[x] if actions[x][-1].isalpha() or " " in actions[x] else f"action {actions[x]}": colours[x]
        for x in shown
    }
    whose = (
        f"of seed {int(agent.seeds[rows][0])}"
        if len(shares) == 1
        else f"across the first {len(shares)} seeds"
    )
    rest = ", the rest at their usual values" * agent._policy_is_a_slice()
    pixels = _blended(np.array(colours)[grid.argmax(2)], top - second)
    return Chart(
        f"Policy {whose}{rest}", pixels, _axis(labels[0], first), up, key | {"undecided": tuple(PALE)}
    )
