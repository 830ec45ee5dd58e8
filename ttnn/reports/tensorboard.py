"""One TensorBoard run for each job, however many seeds it has."""

import struct
import time
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import yaml
from google.protobuf.message import DecodeError
from tensorboard.compat.proto.event_pb2 import Event
from tensorboard.compat.proto.summary_pb2 import Summary
from tensorboard.plugins.hparams.plugin_data_pb2 import HParamsPluginData
from tensorboard.summary.writer.record_writer import RecordWriter
from torch.utils.tensorboard import summary

from ttnn import stats
from ttnn.envs.base import End
from ttnn.errors import show
from ttnn.nn.fixed import WEIGHT_ONE
from ttnn.reports import policy
from ttnn.reports.results import Results
from ttnn.runs.config import Config
from ttnn.runs.files import writing
from ttnn.runs.keys import is_under, schema
from ttnn.runs.run import Run

QUANTILES = {"p10": 0.1, "p25": 0.25, "median": 0.5, "p75": 0.75, "p90": 0.9}
METRICS = ("score_mean", "score_iqm", "share_converged", "episodes_to_converge_capped_mean")
PICTURES = 10  # as many as TensorBoard keeps for a tag
PICTURED_SEEDS = 64  # more would slow the run
BANDS = {
    "Score across seeds": {
        "median, 25% to 75%": ["Margin", ["score/median", "score/p25", "score/p75"]],
        "median, 10% to 90%": ["Margin", ["score/median", "score/p10", "score/p90"]],
    }
}
WHITE, BLUE, ORANGE = (247, 247, 247), (0, 114, 178), (213, 94, 0)


def _is_logged(episode: int) -> bool:
    """Every episode up to 1,000, then ever fewer, whatever the run's length."""
    return episode % 10 ** max(len(str(episode)) - 3, 0) == 0


def _picture(tag: str, shares: np.ndarray, colours: tuple[tuple[int, int, int], ...]) -> Any:
    stops = np.linspace(0, 1, len(colours))
    shares = shares[:: -(-shares.shape[0] // 512), :: -(-shares.shape[1] // 512)]
    pixels = np.stack([np.interp(shares, stops, channel) for channel in zip(*colours, strict=True)])
    zoom = max(1, 256 // max(shares.shape))
    return summary.image(tag, pixels.astype(np.uint8).repeat(zoom, 1).repeat(zoom, 2), dataformats="CHW")


def _hparams(config: Config) -> dict[str, Any]:
    """The table takes its columns and their types from any one run, so every run logs the same."""
    edges = " ".join(f"{name}={show(x)}" for name, x in config.encoder.edges.items() if x)
    values: dict[str, Any] = {"encoder.edges": edges, "env.kwargs": show(config.env.kwargs)}
    for key, field, value in schema(config):
        if key not in values and not is_under(key, "table"):
            values[key] = value if field.type in (int, float) else show(value)
    return values


def read_events(path: Path) -> Iterator[Any]:
    """Up to the first record that is cut off."""
    data, at = path.read_bytes(), 0
    while at + 12 <= len(data) and (end := at + 16 + struct.unpack_from("<Q", data, at)[0]) <= len(data):
        try:
            yield Event.FromString(data[at + 12 : end - 4])
        except DecodeError:
            return
        at = end


class Board:
    """A resumed run gets a new event file: its curves again from the checkpoint, and its earlier pictures."""

    def __init__(self, run: Run, folder: Path, typed: Sequence[str] = ()) -> None:
        """typed: the keys that the user set on the command line."""
        self._run, self._logged = run, 0
        self._converged_at = np.full(run.config.seeds, np.inf)
        self._pictured = run.played
        self._path = folder / f"events.out.tfevents.{time.time_ns()}.ttnn"
        earlier = sorted(folder.glob("events.out.tfevents.*.ttnn"))
        with writing(self._path):
            self._writer = RecordWriter(self._path.open("wb", buffering=0))
            self._writer.write(Event(wall_time=time.time(), file_version="brain.Event:2").SerializeToString())
            self._describe(typed)
            kept = {
                event.step: event
                for path in earlier
                for event in read_events(path)
                if event.step <= run.played and any(value.HasField("histo") for value in event.summary.value)
            }
            for step in sorted(kept):
                self._writer.write(kept[step].SerializeToString())
            self._curves()
            for path in earlier:
                path.unlink()

    def _write(self, step: int, *parts: Any) -> None:
        joined = Summary(value=[value for part in parts for value in part.value])
        self._writer.write(Event(wall_time=time.time(), step=step, summary=joined).SerializeToString())

    def _scalars(self, step: int, values: dict[str, Any]) -> None:
        self._write(
            step, Summary(value=[Summary.Value(tag=tag, simple_value=float(x)) for tag, x in values.items()])
        )

    def _describe(self, typed: Sequence[str]) -> None:
        config = self._run.config
        # Indented, Markdown shows the user's text as it is.
        text = yaml.safe_dump(config.as_dict(), sort_keys=False, default_flow_style=None, allow_unicode=True)
        self._write(0, summary.text("config", "".join(f"    {line}\n" for line in text.splitlines())))
        self._write(0, summary.custom_scalars(BANDS))
        experiment, start, self._end = summary.hparams(
            _hparams(config), {f"final/{name}": 0 for name in METRICS}
        )
        # The table opens with the columns that are marked as differing.
        plugin = experiment.value[0].metadata.plugin_data
        content = HParamsPluginData.FromString(plugin.content)
        for column in content.experiment.hparam_infos:
            column.differs = any(is_under(key, column.name.removesuffix(".name")) for key in typed)
        plugin.content = content.SerializeToString()
        self._write(0, experiment)
        self._write(0, start)

    def _curves(self) -> None:
        run, rule = self._run, self._run.config.convergence
        if rule.target is not None:
            first = max(self._logged - rule.window + 1, 0)
            found = first + stats.episodes_to_converge(run.scores[:, first:], rule.target, rule.window)
            self._converged_at = np.minimum(self._converged_at, found)
        all_scores, all_ends = run.scores, run.episodes.ends.numpy()
        for episode in filter(_is_logged, range(self._logged + 1, run.played + 1)):
            scores, ends = (
                np.sort(all_scores[:, episode - 1]),
                np.bincount(all_ends[:, episode - 1], minlength=len(End)),
            )
            levels = np.quantile(scores, list(QUANTILES.values()))
            values = {f"score/{name}": level for name, level in zip(QUANTILES, levels, strict=True)}
            values["score/mean"] = scores.mean(dtype=np.float64)
            values["convergence/share"] = (self._converged_at <= episode).mean()
            self._scalars(
                episode, values | {f"ends/{end.name.lower()}": ends[end] / len(scores) for end in End}
            )
        self._logged = run.played

    def _pictures(self) -> None:
        agent = self._run.agent
        parts = [summary.histogram("scores", np.nan_to_num(self._run.scores[:, -1]), 40)]
        for name, state in agent.state_dict().items():
            if name.endswith(".weights"):
                weights = state[: policy.MOST_SEEDS].flatten()[:1_000_000].cpu().numpy() / WEIGHT_ONE
                parts.append(summary.histogram(f"weights/{name.partition('.')[0]}", weights, 32))
        if (clusters := policy.cluster_weights(agent)) is not None:
            parts.append(_picture("clusters/first_seed", clusters, (WHITE, BLUE)))
        for tag, rows in (("first_seed", slice(1)), ("mean_of_seeds", slice(PICTURED_SEEDS))):
            if (grid := policy.policy_grid(agent, rows)) is not None:
                parts.append(_picture(f"policy/{tag}", grid[::-1], (BLUE, WHITE, ORANGE)))
        self._write(self._run.played, *parts)
        self._pictured = self._run.played

    def update(self) -> None:
        total = self._run.config.episodes.total
        with writing(self._path):
            self._curves()
            if self._run.played * PICTURES // total > self._pictured * PICTURES // total:
                self._pictures()

    def finish(self, results: Results) -> None:
        with writing(self._path):
            self._scalars(
                self._run.played, {f"final/{name}": results.statistics[name].value for name in METRICS}
            )
            self._write(self._run.played, self._end)

    def close(self) -> None:
        self._writer.close()
