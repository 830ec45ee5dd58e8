"""Exporting one seed's agent, with all that is needed to build it and to check it."""

import contextlib
import copy
import dataclasses
import logging
import shutil
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, Literal, NamedTuple

from ttnn import files
from ttnn.agents.base import diagnostics_of
from ttnn.agents.saving import RECIPE, is_saved_agent
from ttnn.config import build
from ttnn.config.schema import LAST_SEED
from ttnn.config.section import Custom
from ttnn.custom.agents import KEY, imported, is_kernel_agent
from ttnn.engines.base import torch_threads
from ttnn.envs.cartpole import CartPoleParams
from ttnn.errors import SettingError, TTNNError
from ttnn.export import c, verilog, verilog_serial
from ttnn.export.source import Source, checked_name
from ttnn.files import on_path
from ttnn.params import Params, setting
from ttnn.runs import stored
from ttnn.runs.checkpoint import Checkpoint
from ttnn.runs.loading import SavedAgent
from ttnn.runs.process import silenced
from ttnn.spaces.interface import Interface, Number
from ttnn.tensor_files import reading

log = logging.getLogger(__name__)


class Target(NamedTuple):
    files: Callable[[Source], dict[str, str]]
    kinds: tuple[str, ...]  # of `saving.KINDS`


TARGETS = {
    ("c", "parallel"): Target(c.files, ("tlearning", "optimal", "critic", "voting", "control", "network")),
    ("verilog", "parallel"): Target(verilog.files, ("tlearning",)),
    ("verilog", "serial"): Target(verilog_serial.files, ("tlearning", "voting")),
}


@dataclasses.dataclass(frozen=True, kw_only=True)
class ExportKeys(Params):
    format: Literal["c", "verilog"] = setting("c", "The target.")
    design: Literal["parallel", "serial"] = setting(
        "parallel", "Of the Verilog: `serial` has block RAM and one datapath."
    )
    frozen: bool = setting(False, "Of the C: const tables, and no learning.")
    seed: int | None = setting(None, "By default the run's first.", 0, 2 * LAST_SEED - 1)
    name: str = setting("ttnn", "The prefix of all names.", parse=checked_name)
    weights: Literal["last", "best", "initial"] = setting(
        "last", "`best` exports the seed's best agent, and `initial` an untrained one."
    )
    steps: int = setting(2000, "Of the test vectors.", 1, 10_000_000)
    exploration: Literal["none"] | None = setting(None, "Leaves the run's explorer behind.")

    def _check(self) -> None:
        if self.format == "c" and self.design == "serial":
            raise SettingError("design", self.design, "needs format=verilog")
        if self.frozen and self.format != "c":
            raise SettingError("frozen", True, "needs format=c; the Verilog has a `learning` port")


def _check_supported(kind: str, custom_class: str | None, keys: ExportKeys, custom: Custom) -> None:
    if (
        custom_class is not None
        and keys.format == "c"
        and (custom.agent is None or is_kernel_agent(custom.agent))
    ):
        return  # loading it asks for the class, if that is missing
    covered = TARGETS[keys.format, keys.design].kinds
    allowed = f"format={keys.format} covers only agent={', '.join(covered)}"
    if keys.format == "verilog" and keys.design == "parallel":
        allowed += "; design=serial also covers experiment=device"
    if custom_class is not None:
        allowed += ", and as C a KernelAgent or a TLearningKernel"
        raise SettingError(KEY, custom_class, allowed)
    if kind not in covered:
        raise SettingError("agent", kind, allowed)


def _check_empty(out: Path) -> None:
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
                (out / name).parent.mkdir(parents=True, exist_ok=True)
                with (out / name).open("x", encoding="utf-8", newline="\n") as file:
                    written.append(out / name)
                    file.write(text)
    except BaseException:
        for path in written:
            with contextlib.suppress(OSError):
                path.unlink()
        shutil.rmtree(out / "arduino", ignore_errors=True)
        raise


def _check_rewards(saved: Checkpoint) -> None:
    """Refuses rewards other than −1, 0 and 1, where a return shows them. A run keeps no single rewards."""
    steps, returns, _ = saved.episodes
    for value in returns[(returns.nan_to_num() % 1 != 0) | (returns.abs() > steps)][:1].tolist():
        allowed = (
            f"must pay only −1, 0 or 1 for format=verilog, and its return of {value:g} shows that it does not"
        )
        raise SettingError("env", saved.config.task_label, allowed)


def _of_run(where: Path, keys: ExportKeys, custom: Custom) -> tuple[Source, Path]:
    saved = Checkpoint.read(where).with_weights("last" if keys.weights == "initial" else keys.weights)
    config = saved.config
    seed = config.first_seed if keys.seed is None else keys.seed
    saved.rows("seed", seed, 1)
    _check_supported(config.agent.name.partition("_")[0], config.agent._target_, keys, custom)
    if config.exploration.part.kind is not None and keys.exploration is None:
        allowed = "no export has an explorer; add exploration=none to export the agent without it"
        raise SettingError("exploration", config.exploration.name, allowed)
    origin = f"{config.task_label}, experiment={config.experiment}, after {saved.played:,} episodes"
    agent = stored.agent_of(saved, seed, custom)
    interface = stored.interface_of(saved)
    untrained = build.build_agent(config, saved.task, [seed], custom)
    cartpole = _cartpole(saved, interface)
    if keys.format == "verilog" and agent.encoder is not None and cartpole is None:
        _check_rewards(saved)
    source = Source(
        agent, untrained, keys.name, origin, interface.numbers, interface.actions, keys.steps, cartpole
    )
    return source, saved.path.parent


def _of_saved_agent(where: Path, keys: ExportKeys, custom: Custom) -> tuple[Source, Path]:
    saved = SavedAgent.read(where)
    with reading(where, RECIPE):
        _check_supported(saved.recipe["name"], saved.custom_class, keys, custom)
    agent = stored.stored_agent(
        where,
        saved.seeds[0] if keys.seed is None else keys.seed,
        custom,
        "last" if keys.weights == "initial" else keys.weights,
    )
    untrained = saved.untrained(agent.seeds.tolist(), custom.agent)
    limits = agent.input_limits()[1].tolist()
    interface = agent.task_interface or Interface.flat(
        tuple(Number(f"x{x}") for x in range(len(limits))), agent.head_sizes
    )
    return Source(
        agent, untrained, keys.name, where.name, interface.numbers, interface.actions, keys.steps
    ), where.parent


def export(where: Path, changes: Mapping[str, Any], out: Path | None, kind: type | None = None) -> Path:
    """Writes one seed's agent as source code, and returns the folder.

    kind: the agent's class, if it is a user's own. The key `agent._target_` names it too.
    """
    keys = ExportKeys().updated({key: x for key, x in changes.items() if key != KEY})
    if KEY in changes:
        with on_path(str(Path.cwd())):
            kind = imported(str(changes[KEY]))
    source, folder = (_of_saved_agent if is_saved_agent(where) else _of_run)(where, keys, Custom(agent=kind))
    source.agent.interface = source.untrained.interface = None
    if keys.weights == "initial":
        origin = f"{source.origin.partition(', after')[0]}, untrained"
        source = source._replace(agent=copy.deepcopy(source.untrained), origin=origin)
    _check_empty(out := out or folder / f"export-{keys.format}-{int(source.agent.seeds[0])}")
    if (
        keys.format == "verilog"
        and (params := getattr(getattr(source.agent, "clustering", None), "params", None))
        and (params.ramp == "step" or params.counts_wins)
    ):
        raise SettingError("format", keys.format, "has only the paper's ramps and STDP; use format=c")
    notes = (
        diagnostics_of(source.agent).calibration_note() if keys.weights != "initial" or keys.frozen else []
    )
    if keys.format == "verilog" and source.agent.encoder is not None and source.cartpole is None:
        notes.append(
            "This Verilog takes only the rewards −1, 0 and 1. Make sure that the task pays no others."
        )
    with (
        torch_threads(1),
        silenced("ttnn.errors", logging.ERROR),
    ):  # the vectors' made-up steps would be noticed
        source.agent.train()
        _write(out, TARGETS[keys.format, keys.design].files(source._replace(frozen=keys.frozen)))
    for note in notes:
        log.warning(note)
    return out
