"""One configuration being played."""

import contextlib
import time
from collections.abc import Iterator
from typing import Any, Self

import numpy as np
import torch
from torch import Tensor, nn

from ttnn.agents.control.teacher import Teacher
from ttnn.agents.parts import Task
from ttnn.compiler.fields import is_ours
from ttnn.config import build
from ttnn.config.schema import Config
from ttnn.config.section import Custom
from ttnn.engines.base import NO_LIMIT, Episodes, blank_episodes, torch_threads
from ttnn.engines.eager import TorchEngine
from ttnn.engines.select import make_engine
from ttnn.envs.gym.env import GymnasiumEnv
from ttnn.errors import SettingError
from ttnn.identity import fingerprint
from ttnn.runs.best import BestAgents
from ttnn.runs.curves import Watch
from ttnn.runs.health import HealthLog
from ttnn.runs.memory import check_record_memory, check_run_memory

FIRST_ROUND_STEPS, MOST_ROUND_EPISODES = 256, 2**22  # the second over all seeds


class Run:
    """The modules, the engine, and the episodes played so far. Making one checks the whole configuration."""

    def __init__(
        self, config: Config, gpu: int = 0, task: Task | None = None, custom: Custom = Custom()
    ) -> None:
        config, custom = build.with_agent_class(config, custom)
        self.custom = custom
        self.task = task or build.find_task(config, custom)
        check_run_memory(config, self.task, custom, gpu)
        self.seeds = torch.arange(config.first_seed, config.first_seed + config.seeds)
        self.agent = build.build_agent(config, self.task, self.seeds, custom)
        self.explorer = build.build_explorer(config, self.agent)
        self.env = build.build_env(config, self.seeds, custom, self.task)
        self.config = build.with_target(config, self.env)
        self.engine = make_engine(
            self.agent,
            self.env,
            config.engine,
            config.device,
            threads=config.threads,
            gpu=gpu,
        )
        self.modules = nn.ModuleDict({"agent": self.agent})
        if self.env.custom_kernel or (self.env.is_endless and not isinstance(self.env, GymnasiumEnv)):
            # This task's state outlasts an episode, so checkpoints must hold it.
            self.modules["env"] = self.env
        if self.explorer is not None:
            self.modules["explorer"] = self.explorer.to(self.engine.device)
        self.best = BestAgents(config, self.task, custom, self.engine) if config.evaluation.every else None
        self.code = self._code()
        self._teaching = self._teaching_engine()
        self._record = blank_episodes(config.seeds, 0 if config.total_steps else config.episodes.total)
        self.played = 0  # episodes, of the seed that has most
        self.counts = torch.zeros_like(self.seeds)  # each seed's episodes
        self.taken = torch.zeros_like(self.seeds)  # and its steps
        self.health = HealthLog(self.agent)
        self.watch = Watch(self.agent, self.env)
        self.seconds = 0.0  # spent playing

    def _code(self) -> dict[str, str]:
        """Returns a fingerprint of each part that is the user's code."""
        task = self.env.recipe.source() if isinstance(self.env, GymnasiumEnv) else type(self.env)
        found = {
            "agent": self.agent.identity or (self.custom.agent and fingerprint(self.custom.agent)),
            "task": self.env.identity or (not (isinstance(task, str) or is_ours(task)) and fingerprint(task)),
            "teacher": self.custom.teacher and fingerprint(self.custom.teacher),
        }
        return {part: digest for part, digest in found.items() if digest}

    def _teaching_engine(self) -> TorchEngine | None:
        """A teacher is Python, so its steps go through the modules' own methods."""
        if self.custom.teacher is None:
            return None
        if not self.agent.is_continuous:
            raise SettingError("agent", self.config.agent_label, "takes no teacher; use experiment=control")
        engine = TorchEngine(self.agent, self.env, self.engine.threads)
        engine.teacher = Teacher(self.custom.teacher, self.config.teacher_steps)
        with contextlib.closing(build.build_env(self.config, 1, self.custom, self.task)) as env:
            engine.teacher.choices(env, env.reset(), 0)  # so that a faulty one fails before any work
        return engine

    @property
    def is_taught(self) -> bool:
        """Whether some seed is still in its teacher's steps."""
        teacher = self._teaching.teacher if self._teaching else None
        return teacher is not None and bool(teacher.pupils(self.agent).any())

    def _advance(self, episodes: int, steps: Tensor | None = None) -> Episodes:
        return (self._teaching if self._teaching and self.is_taught else self.engine).advance(episodes, steps)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: Any) -> None:
        self.close()

    def close(self) -> None:
        self.env.close()
        if self.best is not None:
            self.best.env.close()

    @property
    def episodes(self) -> Episodes:
        return Episodes(*(part[:, : self.played] for part in self._record))

    @property
    def scores(self) -> np.ndarray:
        """[seeds, episodes played]."""
        scores: Tensor = getattr(self.episodes, self.config.score)
        return scores.numpy()

    @property
    def latest_scores(self) -> np.ndarray:
        """[seeds]."""
        return self.scores[np.arange(len(self.counts)), self.counts.numpy() - 1]

    @property
    def progress(self) -> int:
        """In the unit of `config.length`, of the seed that is furthest behind."""
        return min(int(self.taken.min()), self.config.total_steps) if self.config.total_steps else self.played

    @property
    def is_finished(self) -> bool:
        return self.progress >= self.config.length[0]

    @property
    def skipped_share(self) -> float:
        """Of the steps so far, for which the agent has not had to run."""
        return min(self.engine.skipped / max(int(self.taken.sum()), 1), 1.0)

    def obstacle(self) -> str:
        """Says which line of a user's kernel has kept most steps from being skipped, if one has."""
        could_skip = self.engine.name in ("cpu", "cuda") and not isinstance(self.env, GymnasiumEnv)
        if not (self.agent.custom_kernel and could_skip) or self.skipped_share >= 0.5:
            return ""
        if self.agent.encoder is None:
            return "No step could be skipped, because a KernelAgent reads the observation's raw values."
        cause = "rewards, or weights that keep changing"
        if causes := +self.engine.obstacles:
            cause = max(reversed(causes), key=causes.__getitem__)
        return f"Only {self.skipped_share:.0%} of the steps could be skipped, because of {cause}."

    def state_bits(self) -> int:
        return self.agent.state_bits() + (self.explorer.state_bits() if self.explorer else 0)

    def append(self, episodes: Episodes) -> None:
        if not self.config.total_steps:
            count = episodes.steps.shape[1]
            for whole, part in zip(self._record, episodes, strict=True):
                whole[:, self.played : self.played + count] = part
            self.counts += count
            self.taken += episodes.steps.clamp(min=1).sum(1)
            self.played += count
            return
        seeds, places = (~episodes.returns.isnan()).nonzero().T
        columns = self.counts[seeds] + places
        self.counts += torch.bincount(seeds, minlength=len(self.counts))
        self.taken.index_add_(0, seeds, episodes.steps[seeds, places].long().clamp(min=1))
        self.played = int(self.counts.max())
        if self.played > (room := self._record.steps.shape[1]):
            check_record_memory(self.config, self.played + self.played // 2, self.progress)
            more = blank_episodes(len(self.counts), self.played + self.played // 2 - room)
            self._record = Episodes(*(torch.cat(pair, 1) for pair in zip(self._record, more, strict=True)))
        for whole, part in zip(self._record, episodes, strict=True):
            whole[seeds, columns] = part[seeds, places]

    def play_up_to(self, end: int) -> None:
        while self.progress < end:
            goal = min(end, self.watch.next_mark)
            if self.config.total_steps:
                # Room for twice the episodes that the steps would hold at their mean length so far.
                left = ((self.best.next_steps().clamp(max=goal) if self.best else goal) - self.taken).clamp(
                    min=0
                )
                count = int((left * (2 * self.counts + 2) // (self.taken + 1)).minimum(left).max()) + 1
                self.append(self._advance(max(1, min(count, MOST_ROUND_EPISODES // len(left))), left))
            else:
                self.append(self._play(1 if self.best else goal - self.played))
            if self.best is not None:
                self.best.update(self.taken)
            self.watch.update(self.progress)

    def _play(self, count: int) -> Episodes:
        """Plays at most `count` episodes."""
        if self.explorer is None:
            return self._advance(count)
        left = self.config.episodes.warmup - self.played
        count = min(count, self.explorer.longest_round(self.played, left > 0), left if left > 0 else count)
        moment: Any = (self.agent, self.played, left > 0)
        self.explorer.begin(*moment)
        episodes = self.engine.advance(count)
        scores = getattr(episodes, self.config.score).nan_to_num().clamp(-1e9, 1e9).round().long()
        self.explorer.finish(moment[0], self.played, left > 0, scores.to(self.engine.device))
        return episodes

    def rounds(self) -> Iterator[None]:
        """Play to the end, and pause about once a second. Where the pauses fall changes no result."""
        total = self.config.length[0]
        by_steps = bool(self.config.total_steps)
        count = FIRST_ROUND_STEPS if by_steps else 1
        # An endless task stays in the process in which its teacher has played it.
        if not (self.is_finished or (self.is_taught and self.env.is_endless)):
            left = total - self.progress
            self.engine.start_up(left, left if by_steps else NO_LIMIT)
        while not self.is_finished:
            start = time.perf_counter()
            with torch_threads(self.engine.torch_threads):
                self.play_up_to(min(self.progress + count, total))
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
