"""What is exported, and how it fills the templates. A user's names get into them only as inert text."""

import itertools
import math
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import jinja2
import numpy as np

from ttnn.agents.base import Agent
from ttnn.compiler.binding import Description, describe
from ttnn.compiler.c import braces, number
from ttnn.envs import cartpole
from ttnn.envs.cartpole import CartPole, CartPoleParams
from ttnn.nn.encoder import PREVIOUS_ACTION
from ttnn.spaces.actions import Actions
from ttnn.spaces.interface import MAX_VALUES, Number
from ttnn.version import __version__

TITLES = {
    "tlearning": "A T-learning agent",
    "optimal": "A hand-set agent",
    "critic": "A T-learning agent with a critic",
    "voting": "A voting agent",
    "network": "A spiking network",
    "control": "A control agent",
    "own": "An agent of your own",
}
MOST_LISTED = 32  # edges or actions, in a README


class Source(NamedTuple):
    """What is exported."""

    agent: Agent  # of one seed; recording the vectors changes it
    untrained: Agent  # the same, as it began
    name: str  # the prefix
    origin: str
    numbers: Sequence[Number]
    actions: Actions
    steps: int  # of the vectors
    cartpole: CartPoleParams | None = None  # if that is its task
    frozen: bool = False


def checked_name(name: object) -> str:
    if not isinstance(name, str) or not re.fullmatch(r"(?=.{1,24}\Z)[A-Za-z](_?[A-Za-z0-9])*", name):
        allowed = (
            "must be up to 24 ASCII letters, digits and single inner underscores, and begin with a letter"
        )
        raise ValueError(allowed)
    return name


def inert(text: str) -> str:
    return re.sub(r"[^\w .,:=+°−/-]", "_", text)[:120]


def _inputs(source: Source, description: Description) -> list[dict[str, Any]]:
    """A row of the README's table for each observed number."""
    tables = description.tables
    edges = {}
    if "edges" in tables:
        parts = np.split(tables["edges"], tables["first_edges"][1:])
        edges = dict(zip(tables["columns"].tolist(), parts, strict=True))
    rows = []
    spaces = source.agent.task_interface or getattr(source.agent, "spaces", None)
    texts = [place.start for leaf, place in spaces.places() if leaf.kind == "text"] if spaces else []
    special = dict.fromkeys(
        texts, f"the CRC-32 of the text in UTF-8, as zlib gives it, modulo {MAX_VALUES:,}"
    )
    for column, part in enumerate(source.numbers):
        scaled = (
            "× 180/π" if part.scale == 180 / math.pi else (f"× {part.scale!r}" if part.scale != 1 else "")
        )
        column_edges = edges[column].tolist() if column in edges else []
        rows.append(
            {
                "name": inert(part.name),
                "unit": inert(part.unit),
                "column": column,
                "all_edges": column_edges,
                "conversion": special.get(column)
                or (f"minus {part.start}" if part.start else scaled or "as it is"),
                "place": str(list(edges).index(column)) if column_edges else "unused",
                "edges": ", ".join(f"{x:.10g}" for x in column_edges[:MOST_LISTED])
                + (", …" if len(column_edges) > MOST_LISTED else ""),
            }
        )
    return rows


def context_of(source: Source) -> dict[str, Any]:
    """What all templates may use. The state is copied, and has no seed dimension."""
    description = describe(source.agent)
    actions = source.actions
    if actions.is_smooth:
        values: list[Any] = []
    elif len(source.agent.head_sizes) > 1:
        values = [[float(x) for x in head.values] for head in actions.heads]
    else:
        values = [[[float(x) for x in row] for row in itertools.product(*(x.values for x in actions.heads))]]
    names = (
        CartPole.action_names
        if source.cartpole
        else map(actions.name, range(0 if actions.is_smooth else min(actions.count, MOST_LISTED)))
    )
    tables = description.tables
    return {
        "name": source.name,
        "NAME": source.name.upper(),
        "kind": description.kind,
        "title": TITLES.get(source.agent.stored_kind if source.agent.custom_kernel is None else "own"),
        "version": __version__,
        "origin": inert(source.origin),
        "seed": int(source.agent.seeds[0]),
        "steps": source.steps,
        "numbers": description.numbers,
        "tables": tables,
        "state": {name: part.tensor[0].numpy().copy() for name, part in description.state.items()},
        "has_intervals": "edges" in tables and source.agent.custom_kernel is None,
        "is_voting": description.kind == "voting",
        "is_control": description.kind == "control",
        "feeds_back": PREVIOUS_ACTION in tables.get("columns", ()),
        "inputs": _inputs(source, description),
        "actions": "; ".join(f"`{inert(x)}`" for x in names) + ("; …" if actions.count > MOST_LISTED else ""),
        "action_tables": values,
        "frozen": source.frozen,
        "integers": bool(description.numbers.get("integers")),
    }


def world_of(source: Source) -> dict[str, Any] | None:
    """Returns the constants for a demo that simulates the cart-pole."""
    if (params := source.cartpole) is None:
        return None
    constants: dict[str, Any] = cartpole.constants(params)._asdict()
    to_degrees = constants.pop("to_degrees")
    constants["angle_scale"] = to_degrees if source.numbers[2].unit == "°" else 1.0
    constants["semi_implicit"] = params.integrator == "semi_implicit"
    for name in ("max_steps", "reward", "reward_every", "pole_failure_reward", "track_failure_reward"):
        constants[name] = getattr(params, name)
    return {"constants": constants, "starts": cartpole.start_ranges(params)}


def filled(template: str, context: dict[str, Any]) -> str:
    # Jinja's usual double braces are Verilog's too.
    environment = jinja2.Environment(
        "[%", "%]", "[[", "]]", "[#", "#]",
        trim_blocks=True,
        keep_trailing_newline=True,
        undefined=jinja2.StrictUndefined,
        loader=jinja2.FileSystemLoader(Path(__file__).with_name("templates")),
    )  # fmt: skip
    environment.filters |= {"number": number, "braces": braces}
    environment.tests["any"] = np.any
    return environment.get_template(template).render(context)


CODE_BYTES, STACK_BYTES = 12_000, 400  # what the code and a small sketch take besides, by estimate


class Board(NamedTuple):
    architecture: str
    name: str
    ram: int  # bytes that a program's variables may take
    flash: int
    has_doubles: bool = True


BOARDS = (
    Board("avr", "Uno", 2048, 32_256, has_doubles=False),
    Board("samd", "Zero", 32_768, 253_952),
    Board("renesas_uno", "Uno R4", 24_000, 262_144),
    Board("sam", "Due", 65_536, 524_288),
    Board("esp32", "ESP32", 110_000, 1_310_720),
    Board("mbed_nano", "Nano 33 BLE", 200_000, 983_040),
    Board("rp2040", "Raspberry Pi Pico", 250_000, 2_000_000),
)


def fitting(ram: int, tables: int, needs_doubles: bool) -> list[Board]:
    """Returns the boards on which the agent fits.

    ram, tables: the bytes of the agent's struct, and of its constants and starting values.
    """
    return [
        board
        for board in BOARDS
        if ram + STACK_BYTES <= board.ram
        and tables + CODE_BYTES <= board.flash
        and (board.has_doubles or not needs_doubles)
    ]
