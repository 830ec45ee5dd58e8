"""The torch engine: the modules themselves, one step at a time, on any device with float64."""

import torch
from torch import Tensor

from ttnn.agents.base import Agent
from ttnn.agents.control.teacher import Teacher
from ttnn.engines.base import Engine, Episodes, blank_episodes
from ttnn.envs.base import Environment, Step, end_codes

STEPS_BETWEEN_SYNCS = 64


class TorchEngine(Engine):
    name = "torch"
    # Every round waits for its slowest seed, and longer rounds even that out.
    round_seconds = 2.0
    teacher: Teacher | None = None

    def _play(self, episodes: int, budget: Tensor) -> Episodes:
        # One spare column takes the writes of the seeds that have finished.
        record = blank_episodes(len(self.env.key), episodes + 1, self.device)
        finished = torch.zeros_like(self.env.key)
        left = budget.to(self.device, copy=True)
        steps = 1 if self.device.type == "cpu" else STEPS_BETWEEN_SYNCS
        # Not in inference mode: a user's task or agent may use autograd.
        with self.agent.played_by_engine():
            observation = self.env.begin(left > 0)
            while bool(((finished < episodes) & (left > 0)).any()):
                for _ in range(steps):
                    observation = self.step(observation, finished, record, left)
        return Episodes(*(part[:, :episodes].cpu() for part in record))

    def step(self, observation: Tensor, finished: Tensor, record: Episodes, left: Tensor) -> Tensor:
        """One step of every seed that has episodes and steps left, with no host sync.

        Returns the next observation.
        """
        episodes = record.steps.shape[1] - 1
        active = (finished < episodes) & (left > 0)
        _, step = play_step(self.agent, self.env, observation, active, self.teacher)
        # An episode's last step overwrites what its earlier steps wrote.
        column = finished.masked_fill(~active, episodes)[:, None]
        for part, value in zip(record, (self.env.steps, self.env.returns, end_codes(step)), strict=True):
            part.scatter_(1, column, value.to(part.dtype)[:, None])
        done = step.done
        finished += done
        left -= self.env.steps.clamp(min=1) * done
        return self.env.begin(done & (finished < episodes) & (left > 0))


def play_step(
    agent: Agent, env: Environment, observation: Tensor, active: Tensor, teacher: Teacher | None = None
) -> tuple[Tensor, Step]:
    """The agent acts and learns, within the task's action mask if both have to do with one."""

    def mask(ended: Tensor) -> dict[str, Tensor]:
        allowed = env.allowed_actions(ended) if agent.reads_masks else None
        if allowed is not None and agent.head_sizes != env.interface.actions.sizes:
            allowed = torch.from_numpy(
                env.interface.actions.for_heads(allowed.cpu().numpy(), agent.head_sizes)
            )
        return {} if allowed is None else {"mask": allowed}

    acting = active if teacher is None else active & ~teacher.teach(agent, env, observation, active)
    is_all_taught = teacher is not None and not acting.any()
    action = (
        agent.last_action.clone() if is_all_taught else agent.act(observation, active=acting, **mask(~active))
    )
    visible = step = env.step(action, active)
    if env.is_endless:
        env.is_alive.copy_(torch.where(active, ~step.terminated, env.is_alive))
        visible = step._replace(truncated=torch.zeros_like(step.truncated))
    agent.learn(*visible, active=active, **mask(~active | visible.done))
    return action, step
