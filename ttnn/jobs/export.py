"""Exporting one seed's agent, with all that is needed to build it and to check it."""

import contextlib
import dataclasses
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, Literal, NamedTuple

from ttnn import files
from ttnn.config import build, own_agent
from ttnn.config.schema import LAST_SEED
from ttnn.engines.base import torch_threads
from ttnn.envs.cartpole import CartPole, CartPoleParams
from ttnn.errors import SettingError, TTNNError
from ttnn.export import c, verilog
from ttnn.export.filling import Source, checked_name
from ttnn.params import Params, setting
from ttnn.runs import stored
from ttnn.runs.checkpoint import Checkpoint
from ttnn.runs.recording import numbered_actions
from ttnn.spaces.interface import Interface


class Target(NamedTuple):
    files: Callable[[Source], dict[str, str]]
    agents: tuple[str, ...]


TARGETS = {
    "c": Target(c.files, ("tlearning", "optimal", "critic", "voting")),
    "verilog": Target(verilog.files, ("tlearning",)),
}


@dataclasses.dataclass(frozen=True, kw_only=True)
class ExportKeys(Params):
    format: Literal["c", "verilog"] = setting("c", "The target.")
    seed: int | None = setting(None, "By default the run's first.", 0, 2 * LAST_SEED - 1)
    name: str = setting("ttnn", "The prefix of all names.", parse=checked_name)
    weights: Literal["trained", "initial"] = setting("trained", "`initial` exports an untrained agent.")
    steps: int = setting(2000, "Of the test vectors.", 1, 10_000_000)
    exploration: Literal["none"] | None = setting(None, "Leaves the run's explorer behind.")


def _refuse_uncovered(saved: Checkpoint, keys: ExportKeys) -> None:
    config, covered = saved.config, TARGETS[keys.format].agents
    allowed = f"format={keys.format} covers only agent={', '.join(covered)}"
    if config.agent._target_ is not None:
        raise SettingError(own_agent.KEY, config.agent._target_, allowed)
    if config.agent.name not in covered:
        raise SettingError("agent", config.agent.name, allowed)
    if config.exploration.part.kind is not None and keys.exploration is None:
        allowed = "no export has an explorer; add exploration=none to export the agent without it"
        raise SettingError("exploration", config.exploration.name, allowed)


def _refuse_used(out: Path) -> None:
    with files.writing(out):
        if (out.is_symlink() and not out.is_dir()) or (
            out.exists() and (not out.is_dir() or any(out.iterdir()))
        ):
            raise TTNNError(
                f"{out} is not an empty folder, and an export overwrites nothing; choose another out="
            )


def _cartpole(saved: Checkpoint, interface: Interface) -> CartPoleParams | None:
    if isinstance(params := saved.config.env.params, CartPoleParams):
        return params
    is_plain = saved.config.task_label == "CartPole-v1" and not params.kwargs and interface.numbers[2].unit
    return CartPoleParams.v1().updated({"max_steps": params.max_steps or 500}) if is_plain else None


def _write(out: Path, texts: Mapping[str, str]) -> None:
    """All of them, or none."""
    written: list[Path] = []
    try:
        with files.writing(out):
            out.mkdir(parents=True, exist_ok=True)
            for name, text in texts.items():
                with (out / name).open("x", encoding="utf-8", newline="\n") as file:
                    written.append(out / name)
                    file.write(text)
    except BaseException:
        for path in written:
            with contextlib.suppress(OSError):
                path.unlink()
        raise


def export(where: Path, changes: Mapping[str, Any], out: Path | None) -> Path:
    keys, saved = ExportKeys().updated(changes), Checkpoint.read(where)
    config = saved.config
    seed = config.first_seed if keys.seed is None else keys.seed
    saved.rows("seed", seed, 1)
    _refuse_uncovered(saved, keys)
    _refuse_used(out := out or saved.path.parent / f"export-{keys.format}-{seed}")
    origin = f"{config.task_label}, experiment={config.experiment}, "
    if keys.weights == "trained":
        agent, origin = stored.agent_of(saved, seed), f"{origin}after {saved.played:,} episodes"
    else:
        agent, origin = build.build_agent(config, saved.task, [seed]), f"{origin}untrained"
    interface = stored.interface_of(saved)
    cartpole = _cartpole(saved, interface)
    actions = CartPole.action_names if cartpole else numbered_actions(interface)
    with torch_threads(1):
        source = Source(agent.train(), keys.name, origin, interface.numbers, actions, keys.steps, cartpole)
        _write(out, TARGETS[keys.format].files(source))
    return out
