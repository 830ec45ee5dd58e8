"""What every agent shares: the act-then-learn protocol, and the encoder in front."""

import copy
from typing import Any, NamedTuple

import torch
from torch import Tensor, nn

from ttnn import rng
from ttnn.errors import SettingError
from ttnn.nn.encoder import Categories, Encoder

PREVIOUS_ACTION = -1
"""The encoder's column for the action that is fed back."""


class Outcome(NamedTuple):
    """What followed an action, as tensors on the agent's device."""

    inputs: Tensor
    reward: Tensor
    terminated: Tensor
    done: Tensor
    off_track: Tensor
    active: Tensor


def with_previous_action(encoder: Encoder, actions: int) -> Encoder:
    return Encoder({**encoder.variables, PREVIOUS_ACTION: Categories(actions)}, encoder.hot)


class Agent(nn.Module):
    """A batch of independent agents, one for each seed. Call `act`, then `learn` with what followed.

    Arguments may be tensors, arrays or numbers. With one seed, the seed dimension may be left out.
    `eval()` freezes every weight, and `state_dict()` holds all state, also between the two calls.
    """

    seeds: Tensor
    last_action: Tensor

    def __init__(self, seeds: rng.Seeds, encoder: Encoder, actions: int, previous_action: bool) -> None:
        super().__init__()
        # A copy, so that moving one agent to a device leaves others with the same encoder alone.
        self.encoder = with_previous_action(encoder, actions) if previous_action else copy.deepcopy(encoder)
        self.actions = actions
        self.register_buffer("seeds", rng.seed_numbers(seeds).clone())
        self.register_buffer("last_action", torch.zeros_like(self.seeds))

    def act(self, observation: Any, *, active: Tensor | None = None) -> Tensor:
        """observation: [seeds, columns]. Returns the actions, int64 [seeds].

        active: bool [seeds]. Seeds where it is false keep all their state.
        """
        active = self._for_each_seed("active", True if active is None else active, torch.bool)
        action = self._choose(self._inputs(observation), active)
        self.last_action.copy_(torch.where(active, action, self.last_action))
        return action

    def learn(
        self,
        observation: Any,
        reward: Any,
        terminated: Any,
        truncated: Any,
        off_track: Any = False,
        *,
        active: Tensor | None = None,
    ) -> None:
        """Take in what followed the last action, in Gymnasium's order, before any reset.

        off_track: which terminations were the cart's; only Q-learning uses it.
        """
        active = self._for_each_seed("active", True if active is None else active, torch.bool)
        terminated = self._for_each_seed("terminated", terminated, torch.bool) & active
        done = terminated | (self._for_each_seed("truncated", truncated, torch.bool) & active)
        reward = self._for_each_seed("reward", reward, torch.float64).masked_fill(~active, 0)
        off_track = self._for_each_seed("off_track", off_track, torch.bool)
        self._learn(Outcome(self._inputs(observation), reward, terminated, done, off_track, active))
        self.last_action.masked_fill_(done, 0)

    def state_bits(self) -> int:
        """The bits of one seed's weights, tables and traces, each at the width that its range needs."""
        raise NotImplementedError

    def _choose(self, inputs: Tensor, active: Tensor) -> Tensor:
        raise NotImplementedError

    def _learn(self, outcome: Outcome) -> None:
        raise NotImplementedError

    def _tensor(self, value: Any, dtype: torch.dtype) -> Tensor:
        if isinstance(value, bool | int | float):
            return torch.full_like(self.seeds, value, dtype=dtype)
        return torch.as_tensor(value, dtype=dtype, device=self.seeds.device).detach()

    def _for_each_seed(self, name: str, value: Any, dtype: torch.dtype) -> Tensor:
        tensor = self._tensor(value, dtype)
        if tensor.shape not in ((), self.seeds.shape):
            raise SettingError(f"{name}.shape", tensor.shape, f"must be {list(self.seeds.shape)}")
        return tensor.expand(self.seeds.shape)

    def _inputs(self, observation: Any) -> Tensor:
        values, count = self._tensor(observation, torch.float64), len(self.seeds)
        if count > 1 and values.shape[:1] != (count,):
            raise SettingError(
                "observation.shape", values.shape, f"must have a row for each of {count} seeds"
            )
        values = values.reshape(count, -1)
        needed = max(self.encoder.variables) + 1
        if values.shape[1] < needed:
            raise SettingError("observation.shape", values.shape, f"must have {needed} or more columns")
        if PREVIOUS_ACTION in self.encoder.variables:
            return torch.cat([values, self.last_action.double()[:, None]], 1)
        return values
