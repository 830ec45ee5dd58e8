"""One configuration being played."""

import time
from collections.abc import Iterator
from typing import Any, Self

import numpy as np
import torch
from torch import Tensor, nn

from ttnn.agents.tlearning import TLearningAgent
from ttnn.config import build
from ttnn.config.schema import Config
from ttnn.config.task import Own, Task
from ttnn.engines.base import Episodes, blank_episodes, torch_threads
from ttnn.engines.select import make_engine
from ttnn.runs.memory import refuse_too_large


class Run:
    """The modules, the engine, and the episodes played so far. Making one checks the whole configuration."""

    def __init__(self, config: Config, gpu: int = 0, task: Task | None = None, own: Own = Own()) -> None:
        self.own = own = build.with_agent_class(config, own)
        self.task = task or build.find_task(config, own)
        refuse_too_large(config, self.task, own)
        self.seeds = torch.arange(config.first_seed, config.first_seed + config.seeds)
        self.agent = build.build_agent(config, self.task, self.seeds, own)
        self.explorer = build.build_explorer(config, self.agent)
        self.env = build.build_env(config, self.seeds, own, self.task)
        self.config = build.with_target(config, self.env)
        self.engine = make_engine(
            self.agent, self.env, config.engine, config.device, threads=config.threads, gpu=gpu
        )
        self.modules = nn.ModuleDict({"agent": self.agent})
        if self.explorer is not None:
            self.modules["explorer"] = self.explorer.to(self.engine.device)
        self._record = blank_episodes(config.seeds, config.episodes.total)
        self.played = 0
        self.seconds = 0.0  # spent playing

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: Any) -> None:
        self.env.close()

    @property
    def episodes(self) -> Episodes:
        return Episodes(*(part[:, : self.played] for part in self._record))

    @property
    def scores(self) -> np.ndarray:
        """[seeds, episodes played]."""
        scores: Tensor = getattr(self.episodes, self.config.score)
        return scores.numpy()

    def state_bits(self) -> int:
        return self.agent.state_bits() + (self.explorer.state_bits() if self.explorer else 0)

    def append(self, episodes: Episodes) -> None:
        count = episodes.steps.shape[1]
        for whole, part in zip(self._record, episodes, strict=True):
            whole[:, self.played : self.played + count] = part
        self.played += count

    def _play(self, count: int) -> Episodes:
        """At most `count` episodes."""
        if self.explorer is None:
            return self.engine.advance(count)
        left = self.config.episodes.warmup - self.played
        count = min(count, self.explorer.longest_round(self.played, left > 0), left if left > 0 else count)
        assert isinstance(self.agent, TLearningAgent)
        moment = (self.agent, self.played, left > 0)
        self.explorer.begin(*moment)
        episodes = self.engine.advance(count)
        scores = getattr(episodes, self.config.score).nan_to_num().clamp(-1e9, 1e9).round().long()
        self.explorer.finish(*moment, scores.to(self.engine.device))
        return episodes

    def rounds(self) -> Iterator[None]:
        """Play to the end, and pause about once a second. Where the pauses fall changes no result."""
        count, total = 1, self.config.episodes.total
        if self.played < total:
            self.engine.start_up(total - self.played)
        while self.played < total:
            start, goal = time.perf_counter(), min(self.played + count, total)
            with torch_threads(self.engine.torch_threads):
                while self.played < goal:
                    self.append(self._play(goal - self.played))
            took = time.perf_counter() - start
            self.seconds += took
            # Episodes get longer as seeds learn, so rounds grow only gradually.
            count = max(1, min(2 * count, int(count * self.engine.round_seconds / max(took, 1e-9))))
            yield

    def finish(self) -> "Run":
        with self:
            for _ in self.rounds():
                pass
        return self
