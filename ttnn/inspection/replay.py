"""Playing one seed of a run again, with a record of what happens inside it."""

from collections.abc import Callable, Collection
from typing import Any

import numpy as np
import torch

from ttnn.agents.base import diagnostics_of
from ttnn.agents.monitor import ACTION_WRITES, CLUSTER_WRITES, layer_name, traced_fields
from ttnn.compiler.fields import Layout
from ttnn.errors import TTNNError
from ttnn.inspection import activity
from ttnn.nn.fixed import WEIGHT_ONE
from ttnn.runs import curves
from ttnn.runs.checkpoint import Checkpoint
from ttnn.runs.run import Run

MOST_SNAPSHOTS = 250
MOST_STEPS = 10_000
MOST_EVENTS = 20_000
RECORD_BYTES = 2**25  # for each of those three, which are fewer for a large agent
TRACES = {"observations": "observation", "choices": "action", "rewards": "reward"}
COLUMN_TRACES = {"volleys": "volley", "winners": "cluster", "times": "spike_time", "potentials": "potentials"}
Arrays = dict[str, np.ndarray]


def episodes_of(saved: Checkpoint, seed: int) -> int:
    """How many episodes one seed has played."""
    returns = saved.episodes.returns[saved.rows("seed", seed, 1)]
    return int((~returns.isnan()).sum()) if saved.config.total_steps else saved.played


class Probe:
    """Replays one seed under a monitor, and checks it against the stored run.

    run: of one seed, not yet played. saved: the whole run that it is a seed of.
    """

    def __init__(self, run: Run, saved: Checkpoint) -> None:
        agent: Any = run.agent
        self.run = run
        self.saved = saved
        self.rows = saved.rows("seed", run.config.first_seed, 1)
        played = episodes_of(saved, run.config.first_seed)
        self.expected = [part[self.rows, :played] for part in saved.episodes]
        sizes = [8 * len(run.env.variables), 1, 1]
        if diagnostics_of(agent).has_columns:
            clusters, actions = (x.weights[0] for x in (agent.clustering, agent.reinforcement))
            sizes = [
                sizes[0] + 2 * len(clusters) + 4 * run.config.clustering.time_units * len(actions),
                actions.nbytes,
                2 * clusters.nbytes,
            ]
        if agent.custom_kernel or diagnostics_of(agent).layers():
            fields = Layout(agent.as_kernel()).fields
            sizes[0] += sum(fields[path].nbytes for path in traced_fields(agent.as_kernel()).values())
        steps, events, self.most_snapshots = (
            max(min(most, RECORD_BYTES // size), 2)
            for most, size in zip((MOST_STEPS, MOST_EVENTS, MOST_SNAPSHOTS), sizes, strict=True)
        )
        self.watched: Any = None
        if engine := activity.monitoring_engine(run.engine, steps, events):
            run.engine = engine
            self.watched = engine.agent
        self.has_columns = self.watched is not None and diagnostics_of(agent).has_columns
        self._before = self._learned()

    def _recorded(self, name: str) -> np.ndarray:
        return np.array(self.watched.get_buffer(name)[0].numpy())

    def _learned(self) -> dict[str, torch.Tensor]:
        return (
            {}
            if self.has_columns
            else {name: x.clone() for name, x in self.run.agent.learned_state().items()}
        )

    def _snapshot(self) -> Arrays:
        if not self.has_columns:
            before = self._before
            self._before = self._learned()
            return {
                "changed_numbers": np.array(
                    sum(int((x != before[name]).sum()) for name, x in self._before.items())
                )
            }
        agent: Any = self.run.agent
        changes = self._recorded("changes") / WEIGHT_ONE
        counts = self._recorded("counts")
        found = {
            "cluster_weights": np.float32(agent.clustering.weights[0].numpy() / WEIGHT_ONE),
            "action_weights": np.float32(agent.reinforcement.weights[0].numpy() / WEIGHT_ONE),
            "wins": self._recorded("wins"),
            "mean_observations": self._recorded("sums") / self._recorded("wins").clip(min=1)[:, None],
            "punishment_changes": changes[0],
            "other_changes": changes[1],
            "reward_changes": changes[2],
            "weight_writes": counts[[CLUSTER_WRITES, ACTION_WRITES]],
        }
        for name in ("wins", "sums", "changes"):
            self.watched.get_buffer(name).zero_()
        return found

    def _trace(self, episode: int) -> Arrays:
        """The ring's steps, in their order."""
        count = int(self.watched.traced)
        names = TRACES | (COLUMN_TRACES if self.has_columns else {})
        if self.has_columns and not self.watched.as_kernel().has_potentials.value:
            del names["potentials"]
        names |= {f"traces.{place}.values": x.name for place, x in enumerate(self.watched.as_kernel().traces)}
        steps = np.arange(max(count - self.watched.rewards.shape[1], 0), count)
        found = {
            new: self._recorded(name)[steps % self.watched.rewards.shape[1]] for name, new in names.items()
        }
        actions = self.run.env.interface.actions
        if actions.is_smooth:
            found["action"] = actions.numbers_for(found["action"])
        elif found["action"].shape[1] == 1:
            found["action"] = found["action"][:, 0]
        self.watched.traced.zero_()
        return found | {"step": steps + 1, "episode": np.full(len(steps), episode)}

    def _play_up_to(self, episode: int) -> None:
        steps, returns, _ = (part.numpy() for part in self.expected)
        if episode:
            by_steps = int(curves.steps_after(steps[:, :episode], returns[:, :episode])[0, -1])
            self.run.play_up_to(
                min(by_steps, self.run.config.total_steps) if self.run.config.total_steps else episode
            )
        for found, expected in zip(self.run.episodes, self.expected, strict=True):
            shared = min(found.shape[1], episode)
            wrong = (found[0, :shared] != expected[0, :shared]).nonzero().flatten().tolist()
            if wrong or found.shape[1] != episode:
                self._refuse(f"in episode {(wrong or [shared])[0] + 1:,}")

    def _refuse(self, where: str) -> None:
        causes = "its task does not repeat from its seed, or its code or its init= has changed since"
        raise TTNNError(
            f"the replay of seed {self.run.config.first_seed} differs from the run {where}; {causes}"
        )

    def play(self, traced: Collection[int], report: Callable[[int], object]) -> Arrays:
        """Plays the seed, and returns the arrays of probe.npz.

        traced: episodes, from 1. report: gets the episodes played so far.
        """
        total = self.expected[0].shape[1]
        marks = set(np.linspace(0, total, min(total + 1, self.most_snapshots)).round().astype(int).tolist())
        snapshots = []
        traces = []
        for episode in sorted({*marks, *traced, *(x - 1 for x in traced)}):
            if self.watched is not None:
                self.watched.is_tracing.fill_(episode in traced)
            self._play_up_to(episode)
            if episode in traced and self.watched is not None:
                traces.append(self._trace(episode))
            if episode in marks:
                snapshots.append(self._snapshot() | {"snapshot_episode": np.array(episode)})
            report(episode)
        replayed = {name: x.clone() for name, x in self.run.agent.state_dict().items()}
        self.saved.fill(self.run.agent, "agent.", self.rows)
        for name, stored in self.run.agent.learned_state().items():
            if not torch.equal(stored, replayed[name]):
                self._refuse(f"in its last {name}")
        found = {name: x[0].numpy() for name, x in self.run.episodes._asdict().items()}
        found |= {"seed": np.array(self.run.config.first_seed), "variables": np.array(self.run.env.variables)}
        found |= {name: np.stack([x[name] for x in snapshots]) for name in snapshots[0]}
        found |= {name: np.concatenate([x[name] for x in traces]) for name in (traces[0] if traces else ())}
        found |= {
            f"layer_{layer_name(path)}_weights": np.float32(x[0].numpy() / WEIGHT_ONE)
            for path, x in diagnostics_of(self.run.agent).layers().items()
        }
        found |= {
            f"watch_{name}": x[0] for name, x in self.run.watch.arrays().items() if name.startswith("task.")
        }
        return found | (self._events() if self.has_columns else {})

    def _events(self) -> Arrays:
        count = int(self.watched.events)
        return {
            "event_episode": self._recorded("event_episodes")[:count],
            "event_step": self._recorded("event_steps")[:count],
            "event_reward": self._recorded("event_rewards")[:count],
            "event_change": np.float32(self._recorded("event_changes")[:count] / WEIGHT_ONE),  # type: ignore[dict-item]
            "event_count": np.array(count),
        }
