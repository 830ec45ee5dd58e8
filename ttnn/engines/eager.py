"""The torch engine: the modules themselves, one step at a time, on any device with float64."""

import torch
from torch import Tensor

from ttnn.engines.base import Engine, Episodes, blank_episodes
from ttnn.envs.base import end_codes

STEPS_BETWEEN_SYNCS = 64


class TorchEngine(Engine):
    name = "torch"
    # Every round waits for its slowest seed, and longer rounds even that out.
    round_seconds = 2.0

    def _play(self, episodes: int) -> Episodes:
        # One spare column takes the writes of the seeds that have finished.
        record = blank_episodes(len(self.env.key), episodes + 1, self.device)
        finished = torch.zeros_like(self.env.key)
        steps = 1 if self.device.type == "cpu" else STEPS_BETWEEN_SYNCS
        # Not in inference mode: a user's task or agent may use autograd.
        with self.agent.played_by_engine():
            observation = self.env.reset()
            while bool((finished < episodes).any()):
                for _ in range(steps):
                    observation = self.step(observation, finished, record)
        return Episodes(*(part[:, :episodes].cpu() for part in record))

    def step(self, observation: Tensor, finished: Tensor, record: Episodes) -> Tensor:
        """One step of every seed that has episodes left, with no host sync. Returns the next observation."""
        episodes = record.steps.shape[1] - 1
        active = finished < episodes
        step = self.env.step(self.agent.act(observation, active=active), active)
        self.agent.learn(*step, active=active)
        # An episode's last step overwrites what its earlier steps wrote.
        for part, value in zip(record, (self.env.steps, self.env.returns, end_codes(step)), strict=True):
            part.scatter_(1, finished[:, None], value.to(part.dtype)[:, None])
        done = step.done
        finished += done
        return self.env.reset(done & (finished < episodes))
