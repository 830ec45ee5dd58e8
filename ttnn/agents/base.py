"""What every agent shares: the act-then-learn protocol, its checks, and the encoder in front."""

import contextlib
import copy
from collections.abc import Iterator
from typing import Any, NamedTuple

import torch
from torch import Tensor

from ttnn import arguments, rng
from ttnn.description import Description, State
from ttnn.errors import SettingError, TTNNError
from ttnn.nn.encoder import PREVIOUS_ACTION, Categories, Encoder, Variable
from ttnn.nn.exact import ExactModule
from ttnn.spaces import Interface


class Outcome(NamedTuple):
    """What followed an action, as tensors on the agent's device. Each is [seeds], but for the inputs."""

    inputs: Tensor  # float64 [seeds, columns]: the next observation, before any reset
    reward: Tensor  # float64
    terminated: Tensor  # the task ended the episode, so no more reward follows
    done: Tensor  # terminated, or out of time
    end: Tensor  # where done, the code of its `End`
    active: Tensor  # seeds where this is false took no step, and must keep their state


def with_previous_action(encoder: Encoder, actions: int) -> Encoder:
    return Encoder({**encoder.variables, PREVIOUS_ACTION: Categories(actions)}, encoder.hot)


class Agent(ExactModule):
    """A batch of independent agents, one for each seed. Call `act`, then `learn` with what followed.

    Arguments may be tensors, arrays or numbers. With one seed, the seed dimension may be left out.
    `eval()` freezes every weight, and `state_dict()` holds all state, also between the two calls.
    An agent of your own defines `choose` and `update`, and keeps its state in buffers of [seeds, ...].
    """

    seeds: Tensor
    last_action: Tensor
    encoder: Any
    interface: Interface | None = None
    """If set, `act` and `learn` take the task's own observations, and `act` returns its own actions."""
    _in_engine = False

    def __init__(
        self, seeds: rng.Seeds, encoder: Encoder, actions: int = 2, previous_action: bool = False
    ) -> None:
        super().__init__()
        if not hasattr(encoder, "limits"):
            arguments.of_kind("encoder", encoder, Encoder)
        self.actions = actions = arguments.whole_number("actions", actions, 1, 2**15 - 1)
        # A copy, so that moving one agent to a device leaves others with the same encoder alone.
        self.encoder = with_previous_action(encoder, actions) if previous_action else copy.deepcopy(encoder)
        self.register_buffer("seeds", rng.seed_numbers(seeds).clone())
        self.register_buffer("last_action", torch.zeros_like(self.seeds))

    def act(self, observation: Any, *, active: Tensor | None = None) -> Tensor:
        """observation: [seeds, columns]. Returns the actions, int64 [seeds].

        active: bool [seeds]. Seeds where it is false keep all their state, and repeat their last action.
        """
        active = arguments.chosen_seeds("active", active, self.seeds)
        chosen = self._choose(self._inputs(observation, active), active)
        action = arguments.indices(
            f"{type(self).__name__}.choose()", chosen, self.seeds, range(self.actions), active
        )
        action = torch.where(active, action, self.last_action)
        self.last_action.copy_(action)
        return self.for_the_task(action)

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
        outcome = self._outcome(observation, reward, terminated, truncated, off_track, active)
        self._learn(outcome)
        self.last_action.masked_fill_(outcome.done, 0)

    def choose(self, inputs: Tensor, active: Tensor) -> Tensor:
        """inputs: float64 [seeds, columns], for `self.encoder`. Returns int64 [seeds], counted from 0.

        Seeds where `active` is false must keep their state.
        """
        raise TTNNError(f"{type(self).__name__} must define choose(self, inputs, active)")

    def update(self, outcome: Outcome) -> None:
        """Learn from a step, unless `self.training` is false. `self.last_action` was the action."""

    def state_bits(self) -> int:
        """The bits of one seed's weights, tables and traces; the built-in agents count only those in use."""
        own = (state for name, state in self.state_dict().items() if name not in ("seeds", "last_action"))
        return sum(8 * state.nbytes for state in own) // len(self.seeds)

    # Subclasses written for release 1 override these two.
    def _choose(self, inputs: Tensor, active: Tensor) -> Tensor:
        return self.choose(inputs, active)

    def _learn(self, outcome: Outcome) -> None:
        self.update(outcome)

    @contextlib.contextmanager
    def played_by_engine(self) -> Iterator[None]:
        """An environment has checked and converted its observations already."""
        self._in_engine = True
        try:
            yield
        finally:
            del self._in_engine

    def for_the_task(self, action: Tensor) -> Tensor:
        if self.interface is None or self._in_engine:
            return action
        if self.interface.grid:
            kind = getattr(torch, self.interface.grid_type)
            return torch.tensor(self.interface.grid, dtype=kind, device=action.device)[action]
        return action + self.interface.first_action

    def _outcome(
        self, observation: Any, reward: Any, terminated: Any, truncated: Any, off_track: Any, active: Any
    ) -> Outcome:
        active = arguments.chosen_seeds("active", active, self.seeds)
        terminated = arguments.flags("terminated", terminated, self.seeds) & active
        done = terminated | (arguments.flags("truncated", truncated, self.seeds) & active)
        reward = arguments.for_each_seed("reward", reward, self.seeds).double().masked_fill(~active, 0)
        arguments.refuse_values("reward", reward, ~reward.isfinite(), "must be finite")
        end = terminated.to(torch.int8) + (arguments.flags("off_track", off_track, self.seeds) & terminated)
        return Outcome(self._inputs(observation, active), reward, terminated, done, end, active)

    def _from_the_task(self, observation: Any) -> Any:
        assert self.interface is not None
        try:
            return self.interface.converted(self.interface.flatten(observation, (len(self.seeds),)))
        except ValueError as error:
            paired = isinstance(observation, tuple) and observation and isinstance(observation[-1], dict)
            raise TTNNError(
                f"{error}{'; pass the observation alone, without its info' * bool(paired)}"
            ) from None

    def _inputs(self, observation: Any, active: Tensor | None = None) -> Tensor:
        if self.interface is not None and not self._in_engine:
            observation = self._from_the_task(observation)
        values = arguments.as_tensor("observation", observation, self.seeds.device).double()
        count, needed, shape = len(self.seeds), self.encoder.needed, values.shape
        # One seed's observation may be a matrix, unless each of its rows could be an observation itself.
        batched = count > 1 or (values.ndim > 1 and shape[1:].numel() >= needed)
        if batched and shape[:1] != (count,):
            raise SettingError("observation.shape", shape, f"must have a row for each of the {count} seeds")
        values = values.reshape(count, values.numel() // count)
        self.encoder.refuse_width(shape, values.shape[1])
        if not self._in_engine and values.device.type == "cpu":
            self._refuse_impossible(values[:, :needed], active)
        if self.encoder.feeds_back:
            return torch.cat([values, self.last_action.double()[:, None]], 1)
        return values

    def _refuse_impossible(self, values: Tensor, active: Tensor | None) -> None:
        low, high = self.encoder.limits()
        wrong = ~((values >= low) & (values <= high)) & (low == low)
        for row, column in (wrong if active is None else wrong & active[:, None]).nonzero()[:1].tolist():
            category = f"one of the categories 0 to {high[column] - 0.5:.0f}" if low[column] == -0.5 else ""
            raise SettingError(
                f"observation[{column}]", values[row, column].item(), f"must be {category or 'finite'}"
            )

    def _volley(self, inputs: Tensor) -> Tensor:
        # A state that has overflowed to NaN ends its episode, and counts as the first interval.
        return self.encoder(inputs.nan_to_num(-torch.inf, torch.inf, -torch.inf))

    def describe_as(self, kind: str) -> Description:
        state = {"last_action": State(self.last_action, torch.int64, (), (0, self.actions - 1))}
        return Description(kind, {"actions": self.actions}, state) | self.encoder.describe()

    # What reports draw. An agent that has no such thing returns None.
    def _winners(self, inputs: Tensor) -> Tensor | None:
        """[seeds] or [seeds, columns]: the cluster ids, without learning."""
        return None

    def cluster_picture(self) -> tuple[Tensor, list[int]] | None:
        """[neurons, lines] of the first seed, as shares of the maximum weight; and each variable's lines."""
        return None

    def policy_variables(self) -> dict[int, Variable]:
        """By column: those whose combinations of intervals `action_strengths` covers."""
        return dict(self.encoder.variables)

    def _policy_is_a_slice(self) -> bool:
        """Whether the agent has further variables."""
        return False

    def action_strengths(self, rows: slice) -> Tensor | None:
        """[seeds, patterns, actions] for some of these seeds; the strongest action is taken."""
        return None
