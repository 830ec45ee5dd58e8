"""One TensorBoard run for each job, however many seeds it has."""

import io
import itertools
import os
import struct
import textwrap
import time
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any

import google_crc32c
import numpy as np
import torch
from google.protobuf.message import DecodeError
from PIL import Image
from tensorboard.compat.proto.event_pb2 import Event, SessionLog
from tensorboard.compat.proto.summary_pb2 import Summary
from torch.utils.tensorboard import summary

from ttnn.agents.base import diagnostics_of
from ttnn.agents.monitor import layer_name
from ttnn.config.keys import NAMED_GROUPS, flatten, is_under, unused_keys
from ttnn.config.overrides import as_yaml
from ttnn.config.schema import Config
from ttnn.envs.kernel import End
from ttnn.errors import show
from ttnn.files import writing
from ttnn.nn.fixed import WEIGHT_ONE
from ttnn.reports import bitmaps, policy, tables
from ttnn.reports.page import skip_on_error
from ttnn.reports.recording import action_names
from ttnn.reports.run_report import RELIANCE
from ttnn.runs import curves
from ttnn.runs.health import MEASURES
from ttnn.runs.results import Results
from ttnn.runs.run import Run

QUANTILES = {"p10": 0.1, "p25": 0.25, "median": 0.5, "p75": 0.75, "p90": 0.9}
METRICS = ("score_mean", "score_iqm", "share_converged", "episodes_to_converge_capped_mean")
OVERVIEW = "1 overview"  # TensorBoard sorts its groups by name, and opens the first
PICTURED_AT = (0, 0.005, 0.015, 0.035, 0.075, 0.15, 0.3, 0.5, 0.75, 1)
"""Shares of a run. Clusters form early, and TensorBoard keeps ten pictures for a tag."""
POLICY_SHARE = 0.02  # of the time, at most, for the pictures of the policy before the last
PICTURED_SEEDS = 64  # more would slow the run
BANDS = {
    "Score across seeds": {
        "median, 25% to 75%": ["Margin", ["score/median", "score/p25", "score/p75"]],
        "median, 10% to 90%": ["Margin", ["score/median", "score/p10", "score/p90"]],
    }
}
EVENTS = "events.out.tfevents.*.ttnn"
CHECKSUM_OFFSET = 0xA282EAD8  # the TFRecord format adds it to each rotated CRC-32C


def _is_logged(episode: int) -> bool:
    """Every episode up to 1,000, then ever fewer, whatever the run's length."""
    return episode % 10 ** max(len(str(episode)) - 3, 0) == 0


def _picture(tag: str, image: Image.Image) -> Any:
    image.save(png := io.BytesIO(), "PNG", compress_level=3)
    content = Summary.Image(
        height=image.height, width=image.width, colorspace=3, encoded_image_string=png.getvalue()
    )
    return Summary(value=[Summary.Value(tag=tag, image=content)])


def _histogram(tag: str, values: np.ndarray, bins: int) -> Any:
    """With edges of our own, since numpy finds none for large values that are all alike."""
    low = float(values.min())
    high = float(values.max())
    margin = max(0.5, abs(low) / 1000) * (low == high)
    return summary.histogram(
        tag, values.astype(np.float64), np.linspace(low - margin, high + margin, bins + 1)
    )


def _hparams(config: Config, swept: Collection[str]) -> dict[str, Any]:
    """Returns the keys that this run uses, or those that its sweep varies.

    TensorBoard joins them into a table.
    """
    values = {
        key.removesuffix(".name").replace(".kwargs", "", key.startswith("agent")).removeprefix("labels."): x
        for key, x in flatten(config.as_dict()).items()
    }
    shown = [
        key for key in values if not swept or key in swept or is_under(key, *(set(swept) - {*NAMED_GROUPS}))
    ]
    unused = [*unused_keys(config), "table"]
    return {
        key: values[key] if type(values[key]) in (int, float) else show(values[key])
        for key in shown
        if not is_under(key, *unused)
    }


def _record(event: Any) -> bytes:
    """The event as a TFRecord. TensorBoard's own writer takes the checksums in Python, byte by byte."""
    data = event.SerializeToString()
    record = b""
    for part in (struct.pack("<Q", len(data)), data):
        checksum = google_crc32c.value(part)
        rotated = checksum >> 15 | checksum << 17
        record += part + struct.pack("<I", (rotated + CHECKSUM_OFFSET) % 2**32)
    return record


def read_events(path: Path) -> Iterator[Any]:
    """Yields the events up to the first record that is cut off."""
    data = path.read_bytes()
    at = 0
    while at + 12 <= len(data) and (end := at + 16 + struct.unpack_from("<Q", data, at)[0]) <= len(data):
        try:
            yield Event.FromString(data[at + 12 : end - 4])
        except DecodeError:
            return
        at = end


class Board:
    """A resumed run gets a new event file: its curves again from the checkpoint, and its earlier pictures."""

    def __init__(self, run: Run, folder: Path, name: str = "", swept: Collection[str] = ()) -> None:
        """Opens a new event file.

        name: of a subfolder for the events, which TensorBoard shows as part of the run's name.
        """
        self._run = run
        self._swept = swept
        self._logged = self._evaluated = 0
        self._converged_at = np.full(run.config.seeds, np.inf)
        self._pictured = run.progress or -1
        self._sampled = -1.0
        self._next_policy = time.monotonic() + 1.0
        self._watched = 0
        earlier = sorted([*folder.glob(EVENTS), *folder.glob(f"*/{EVENTS}")], key=lambda path: path.name)
        # A running TensorBoard goes on only with a file whose name sorts after the others.
        stamp = max(
            [time.time_ns(), *(int(x) + 1 for path in earlier if (x := path.name.split(".")[3]).isdigit())]
        )
        self._path = (earlier[-1].parent if earlier else folder / name) / EVENTS.replace("*", str(stamp))
        with writing(self._path):
            self._path.parent.mkdir(exist_ok=True)
            self._file = self._path.open("wb", buffering=0)
            self._event(file_version="brain.Event:2")
            # This makes a running TensorBoard forget the points that follow again. It passes over the first.
            for _ in range(2):
                self._event(session_log=SessionLog(status=SessionLog.START))
            self.describe()
            kept = {
                event.step: event
                for path in earlier
                for event in read_events(path)
                if event.step <= run.progress
                and any(value.HasField("histo") for value in event.summary.value)
            }
            for step in sorted(kept):
                self._file.write(_record(kept[step]))
            self._curves()
            for path in earlier:
                os.truncate(path, 0)  # a running TensorBoard would freeze if its file were gone

    def _event(self, **fields: Any) -> None:
        self._file.write(_record(Event(wall_time=time.time(), **fields)))

    def _write(self, step: int, *parts: Any) -> None:
        self._event(step=step, summary={"value": [value for part in parts for value in part.value]})

    def _scalars(self, step: int, values: dict[str, Any]) -> None:
        scalars = [{"tag": tag, "simple_value": float(x)} for tag, x in values.items()]
        self._event(step=step, summary={"value": scalars})

    def describe(self) -> None:
        config = self._run.config
        # Indented, Markdown shows the user's text as it is.
        text = as_yaml(config.as_dict(), default_flow_style=None)
        self._write(0, summary.text("config", "".join(f"    {line}\n" for line in text.splitlines())))
        self._write(0, summary.custom_scalars(BANDS))
        # Without the first part, which would fix the columns to those of any one run.
        _, start, self._end = summary.hparams(_hparams(config, self._swept), {})
        self._write(0, start)

    def _converged_from(self, first: int) -> np.ndarray:
        """Returns each seed's episode of convergence, or infinity, looking only at those from `first` on."""
        run = self._run
        rule = self._run.config.convergence
        taught = np.zeros(len(self._converged_at), int)
        if rule.target is None:
            return self._converged_at
        if run.config.teacher:
            steps, returns, _ = (part.numpy() for part in run.episodes)
            taught = curves.taught_episodes(steps, returns, run.config.teacher_steps).sum(1)
        found = first + curves.converged_at(run.scores[:, first:], taught, rule.target, rule.window)
        return np.where(found <= run.counts.numpy(), found, np.inf)

    def _by_episodes(self) -> Iterator[tuple[int, np.ndarray, list[float], float]]:
        """Each new point, with the seeds' scores, the shares of the ends, and the share converged."""
        run = self._run
        rule = self._run.config.convergence
        all_scores = run.scores
        all_ends = run.episodes.ends.numpy()
        first = 0 if run.config.teacher else max(self._logged - rule.window + 1, 0)
        self._converged_at = np.minimum(self._converged_at, self._converged_from(first))
        for episode in filter(_is_logged, range(self._logged + 1, run.played + 1)):
            ends = np.bincount(all_ends[:, episode - 1], minlength=len(End)) / len(all_ends)
            yield episode, all_scores[:, episode - 1], ends.tolist(), (self._converged_at <= episode).mean()

    def _by_steps(self, total: int) -> Iterator[tuple[int, np.ndarray, list[float], float]]:
        run = self._run
        edges = curves.bin_edges(total)
        edges = edges[edges <= run.progress]
        if not (edges > self._logged).any():
            return
        steps, returns, ends = (part.numpy() for part in run.episodes)
        after = curves.steps_after(steps, returns)
        scores, *shares = (
            curves.binned(after, x, edges, total) for x in (run.scores, *(ends == end for end in End))
        )
        converged = np.full(len(after), np.inf)
        found = self._converged_from(0)
        for seed in np.flatnonzero(np.isfinite(found)):
            converged[seed] = min(after[seed, int(found[seed]) - 1], total)
        for place in np.flatnonzero(edges > self._logged):
            yield (
                int(edges[place]),
                scores[:, place],
                [x[:, place].mean() for x in shares],
                (converged <= edges[place]).mean(),
            )

    def _curves(self) -> None:
        run = self._run
        total = self._run.config.total_steps
        points = list(self._by_steps(total) if total else self._by_episodes())
        quantiles: Any = np.quantile([x[1] for x in points], list(QUANTILES.values()), 1).T if points else []
        for (point, scores, ends, converged), levels in zip(points, quantiles, strict=True):
            values = {f"score/{name}": level for name, level in zip(QUANTILES, levels, strict=True)}
            values["score/mean"] = values[f"{OVERVIEW}/mean score"] = scores.mean(dtype=np.float64)
            if run.config.convergence.target is not None:
                values["convergence/share"] = values[f"{OVERVIEW}/converged share"] = converged
            self._scalars(point, values | {f"ends/{end.name.lower()}": ends[end] for end in End})
        for sample in run.health.samples:
            if sample["at"] > self._sampled:
                self._scalars(
                    int(sample["at"]), {f"health/{name}": sample[name] for name in MEASURES if name in sample}
                )
        self._evaluations()
        self._watches()
        self._logged = run.progress
        self._sampled = run.progress

    def _watches(self) -> None:
        watched = self._run.watch.arrays()
        first = self._watched
        self._watched = max((values.shape[1] for values in watched.values()), default=0)
        for place, mark in itertools.islice(enumerate(curves.watch_marks()), first, self._watched):
            self._scalars(
                mark, {f"watch/{name}": values[:, place].mean() for name, values in watched.items()}
            )

    def _evaluations(self) -> None:
        """Each once all seeds have it, and at the end over the seeds that have."""
        if (best := self._run.best) is None:
            return
        for scores in best.scores.numpy().T[self._evaluated :]:
            if np.isnan(scores).any() and not self._run.is_finished:
                return
            self._evaluated += 1
            values = {"evaluation/mean": np.nanmean(scores), "evaluation/median": np.nanmedian(scores)}
            self._scalars(self._evaluated * best.every, values)

    def _pictures(self) -> None:
        agent = self._run.agent
        diagnostics = diagnostics_of(self._run.agent)
        parts = [_histogram("scores", np.nan_to_num(self._run.latest_scores), 40)] if self._run.played else []
        with skip_on_error("The histogram of the weights", agent):
            for name, state in agent.state_dict().items():
                if name.endswith(".weights") and state.dtype == torch.int16:
                    weights = state[: policy.MOST_SEEDS].flatten()[:1_000_000].cpu().numpy() / WEIGHT_ONE
                    parts.append(
                        _histogram(f"weights/{layer_name(name.removesuffix('.weights'))}", weights, 32)
                    )
        with skip_on_error(policy.OF_CLUSTERS, agent):
            for place, chart in enumerate(policy.clusters(agent, self._run.env.interface.numbers)):
                parts.append(
                    _picture("clusters/first_seed" + f"_layer_{place}" * bool(place), bitmaps.chart(chart))
                )
        if self._run.is_finished or time.monotonic() >= self._next_policy:
            began = time.monotonic()
            parts += self._policies()
            self._next_policy = began + (time.monotonic() - began) / POLICY_SHARE
        if rows := diagnostics.reliance():
            # Indented, Markdown shows the user's names as they are.
            parts.append(
                summary.text("health/variables", textwrap.indent(tables.as_text([RELIANCE, *rows]), "    "))
            )
        self._write(self._run.progress, *parts)
        self._pictured = self._run.progress

    def _policies(self) -> Iterator[Any]:
        run = self._run
        seeds = {"first_seed": slice(1)}
        if getattr(run.agent, "is_table", True):  # or else it is a slice, of one seed only
            seeds["mean_of_seeds"] = slice(PICTURED_SEEDS)
        with skip_on_error(policy.OF_POLICY, run.agent):
            for tag, rows in seeds.items():
                if grid := policy.policy(run.agent, run.env.interface.numbers, action_names(run), rows):
                    yield _picture(f"policy/{tag}", bitmaps.chart(grid))

    def update(self) -> None:
        marks = (share * self._run.config.length[0] for share in PICTURED_AT)
        with writing(self._path):
            self._curves()
            if self._run.config.report and any(self._pictured < mark <= self._run.progress for mark in marks):
                self._pictures()

    def finish(self, results: Results) -> None:
        with writing(self._path):
            found = {f"final/{name}": results.statistics[name].value for name in METRICS}
            # HParams sorts its metrics by name, and has room for two or three.
            found[f"{OVERVIEW}/final score"] = found["final/score_mean"]
            if results.config.objective == "convergence":
                found[f"{OVERVIEW}/episodes to converge"] = found["final/episodes_to_converge_capped_mean"]
            self._scalars(
                self._run.progress, {tag: value for tag, value in found.items() if not np.isnan(value)}
            )
            self._write(self._run.progress, self._end)

    def close(self) -> None:
        self._file.close()
