"""`evaluation.every`: frozen episodes along the way, and each seed's best agent among them."""

import contextlib
import copy

import numpy as np
import torch
from torch import Tensor

from ttnn.agents.base import Agent
from ttnn.agents.parts import Task
from ttnn.config import build
from ttnn.config.keys import with_changes
from ttnn.config.schema import Config
from ttnn.config.section import Custom
from ttnn.engines.base import NO_LIMIT, Engine
from ttnn.envs.gym import boundary
from ttnn.envs.gym.env import GymnasiumEnv
from ttnn.errors import SettingError

NAME = "best.safetensors"
FIRST_EPISODE = 2**41  # apart from those of training, and from those of `ttnn evaluate`


def _check_second_copy(env: GymnasiumEnv, every: int) -> None:
    """A task that drives a rig may be open only once."""
    with contextlib.ExitStack() as stack:
        stack.callback(boundary.close, env.recipe.make())
        try:
            stack.callback(boundary.close, env.recipe.make())
        except SettingError as error:
            raise SettingError(
                "evaluation.every", every, f"needs a second copy of the task, but {error.allowed}"
            ) from error


class BestAgents:
    """It plays a copy of the agent on a copy of the task, so that it changes no bit of the training.

    scores: float64 [seeds, evaluations], with NaN where a seed has not got so far. A seed's evaluation k
    follows the episode in which it took its step k × `every`, and has the same episodes each time.
    """

    def __init__(self, config: Config, task: Task, custom: Custom, trained: Engine) -> None:
        assert config.evaluation.every is not None
        self.every = config.evaluation.every
        self._config = config
        self._trained = trained.agent
        seeds = trained.agent.seeds.cpu()
        device = trained.device
        self.agent: Agent = build.build_agent(config, task, seeds, custom).to(device).eval()
        self.env = build.build_env(with_changes(config, {"env.endless": False}), seeds, custom, task).to(
            device
        )
        if isinstance(self.env, GymnasiumEnv):
            _check_second_copy(self.env, self.every)
        self._engine = type(trained)(self.agent, self.env, trained.threads)
        self._untouched = copy.deepcopy(self.env.state_dict())
        self.scores = torch.zeros(len(seeds), 0, dtype=torch.float64)
        self._best = {name: x.to("cpu", copy=True) for name, x in self.agent.state_dict().items()}

    def _counts(self) -> Tensor:
        return (~self.scores.isnan()).sum(1)

    def next_steps(self) -> Tensor:
        """[seeds]: from which each is evaluated next."""
        return (self._counts() + 1) * self.every

    def _played(self, is_due: Tensor) -> Tensor:
        self.agent.load_state_dict(self._trained.state_dict())
        self.env.load_state_dict(self._untouched)
        self.env.episode.fill_(FIRST_EPISODE)
        episodes = self._engine.advance(self._config.evaluation.episodes, is_due * NO_LIMIT)
        scores = getattr(episodes, self._config.score).numpy()
        # A running sum has the same order, and so the same bits, in any batch.
        return torch.from_numpy(np.cumsum(scores, 1, np.float64)[:, -1] / scores.shape[1])

    def update(self, taken: Tensor) -> None:
        """Evaluates the seeds that are due, given each one's steps so far."""
        done = self._counts()
        reached = taken.clamp(max=self._config.total_steps or NO_LIMIT) // self.every
        if not (is_due := reached > done).any():
            return
        scores = self._played(is_due)
        columns = torch.arange(max(int(reached.max()), self.scores.shape[1]))
        self.scores = torch.nn.functional.pad(
            self.scores, (0, len(columns) - self.scores.shape[1]), value=torch.nan
        )
        is_best = is_due & (scores >= self.scores.nan_to_num(-torch.inf).amax(1))
        is_new = (columns >= done[:, None]) & (columns < reached[:, None])
        self.scores = torch.where(is_new, scores[:, None], self.scores)
        self._keep(is_best)

    def _keep(self, seeds: Tensor) -> None:
        for name, state in self._trained.state_dict().items():
            rows = seeds.numpy()  # torch cannot index all types
            self._best[name].numpy()[rows] = state.cpu().numpy()[rows]

    def state(self) -> dict[str, Tensor]:
        """Returns the state of each seed's best agent. Until its first evaluation, that is the latest."""
        self._keep(self._counts() == 0)
        return self._best

    def restore(self, scores: Tensor) -> None:
        """Takes over the scores, and the best agents that have been loaded into `agent`."""
        if scores.dtype != torch.float64 or scores.shape[:-1] != self.scores.shape[:1]:
            raise ValueError("evaluations must be float64, with a row for each seed")
        self.scores = scores
        self._best = {name: x.to("cpu", copy=True) for name, x in self.agent.state_dict().items()}
