"""What every agent shares: the act-then-learn protocol, its checks, and the encoder in front."""

import contextlib
import copy
import functools
import math
import os
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple, Self

import numpy as np
import torch
from torch import Tensor

from ttnn import arguments, rng
from ttnn.agents import predicting, saving
from ttnn.agents.diagnostics import Diagnostics
from ttnn.agents.kernel import AgentKernel
from ttnn.errors import CannotRun, SettingError, TTNNError, Warns
from ttnn.nn.encoder import PREVIOUS_ACTION, Categories, Encoder
from ttnn.nn.fixed import ExactModule
from ttnn.signals import atomic_call
from ttnn.spaces import masks
from ttnn.spaces.actions import MAX_HEADS, Actions
from ttnn.spaces.interface import Interface

MOST_ACTIONS = 2**15 - 1  # of one head


class Outcome(NamedTuple):
    """What followed an action, as tensors on the agent's device. Each is [seeds], but for the inputs."""

    inputs: Tensor  # float64 [seeds, columns]: the next observation, before any reset
    reward: Tensor  # float64
    terminated: Tensor  # the task ended the episode, so no more reward follows
    done: Tensor  # terminated, or out of time
    end: Tensor  # where done, the code of its `End`
    active: Tensor  # seeds where this is false took no step, and must keep their state


def with_previous_action(encoder: Encoder, actions: int) -> Encoder:
    return Encoder(
        {**encoder.variables, PREVIOUS_ACTION: Categories(actions)}, encoder.hot, [*encoder.times, 0]
    )


class Agent(ExactModule, Warns):
    """A batch of independent agents, one for each seed. Call `act`, then `learn` with what followed.

    Arguments may be tensors, arrays or numbers. With one seed, the seed dimension may be left out.
    `eval()` freezes every weight, and `state_dict()` holds all state, also between the two calls.
    An agent of your own defines `choose` and `update`, and keeps its state in buffers of [seeds, ...].

    encoder: None for an agent that reads its inputs itself.
    actions: their number; or a list with that of each head, if an action is several choices at once.
    """

    seeds: Tensor
    last_action: Tensor  # int64 [seeds], or [seeds, heads] for several heads
    encoder: Any
    interface: Interface | None = None
    """If set, `act` and `learn` take the task's own observations, and `act` returns its own actions."""
    task_interface: Interface | None = None
    """That of the task that it was trained on, if known. `predict` always goes by it."""
    takes_masks = False  # whether `choose` and `update` heed `step_mask`
    reads_masks = False  # whether a run looks for its task's
    step_mask: Tensor | None = None  # during those two calls: bool [seeds, the heads' sizes summed]
    engine_limits: np.ndarray | None = None  # like `input_limits`: those that an environment may not know
    stored_kind = "own"  # its name in a saved file
    diagnostics_class: type[Diagnostics] = Diagnostics
    has_heads = False  # whether an action is several choices, with no limit on their combinations
    is_continuous = False  # whether its actions are floats, and a teacher can show it some
    custom_kernel: type | None = None  # the user's class, if its behaviour is that kernel's
    code_digest = identity = ""  # of that class's source, and of all that decides what it does
    _in_engine = _is_predicting = False  # in both, its observations come flat and converted

    def __init__(
        self, seeds: rng.Seeds, encoder: Encoder | None, actions: Any = 2, previous_action: bool = False
    ) -> None:
        super().__init__()
        self.head_sizes = checked_heads(actions)
        self.actions = math.prod(self.head_sizes)
        if encoder is not None or previous_action:
            encoder = arguments.of_kind("encoder", encoder, Encoder)
            arguments.checked_int("actions", actions, 1, MOST_ACTIONS)
            # A copy, so that moving one agent to a device leaves others with the same encoder alone.
            encoder = (
                with_previous_action(encoder, self.actions) if previous_action else copy.deepcopy(encoder)
            )
        self.encoder = encoder
        self.register_buffer("seeds", rng.seed_numbers(seeds).clone())
        heads = (len(self.head_sizes),) if len(self.head_sizes) > 1 else ()
        self.register_buffer("last_action", self.seeds.new_zeros(len(self.seeds), *heads))

    def act(self, observation: Any, *, active: Tensor | None = None, mask: Any = None) -> Any:
        """Returns an action for each seed: int64 [seeds], or [seeds, heads].

        observation: [seeds, columns].
        active: bool [seeds]. Seeds where it is false keep all their state, and repeat their last action.
        mask: [seeds, actions], true for those that may be taken. Several heads' flags lie side by side.
        """
        active = arguments.chosen_seeds("active", active, self.seeds)
        inputs = self.checked_inputs(observation, active)
        with self.atomic_step(self.checked_mask(mask, inputs, active)):
            name = f"{type(self).__name__}.choose()"
            chosen = self.choose(inputs, active)
            action = arguments.choices(name, chosen, self.seeds, self.head_sizes, active)
            self.last_action.copy_(
                action := torch.where(self._for_each_head(active), action, self.last_action)
            )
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
        mask: Any = None,
    ) -> None:
        """Take in what followed the last action, in Gymnasium's order, before any reset.

        off_track: which terminations were the cart's; only Q-learning uses it.
        mask: the actions that may follow this observation, as `act` takes them.
        """
        outcome = self.checked_outcome(observation, reward, terminated, truncated, off_track, active)
        with self.atomic_step(self.checked_mask(mask, outcome.inputs, outcome.active & ~outcome.done)):
            self.update(outcome)
            self.last_action.masked_fill_(self._for_each_head(outcome.done), 0)

    def choose(self, inputs: Tensor, active: Tensor) -> Tensor:
        """Chooses the actions, counted from 0: int64 [seeds].

        inputs: float64 [seeds, columns], for `self.encoder`.
        Seeds where `active` is false must keep their state.
        """
        raise TTNNError(f"{type(self).__name__} must define choose(self, inputs, active)")

    def update(self, outcome: Outcome) -> None:
        """Learn from a step, unless `self.training` is false. `self.last_action` was the action."""

    def action_values(self, observation: Any) -> Tensor:
        """The return that it expects of each action: float64 [seeds, actions], in the task's reward units.

        It changes no state. Several heads' values lie side by side, each with the others at their best.
        """
        raise TTNNError(f"{type(self).__name__} has no action values; the voting and Q-learning agents do")

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
        action_masks: Any = None,
    ) -> tuple[Any, Any]:
        """The frozen agent's actions and recurrent state, as stable-baselines3 calls for them.

        It takes one of the task's observations or a batch, returns numpy arrays, and changes nothing.
        state: what the last call returned. episode_start: for each observation, whether to forget that.
        deterministic: has no effect, since a frozen agent does not explore.
        action_masks: as `mask` of `act`, for each observation.
        """
        with atomic_call(self):
            return predicting.predict(self, observation, state, episode_start, action_masks)

    def train(self, mode: bool = True) -> Self:
        with atomic_call(self):
            return super().train(mode)

    def load_state_dict(self, *arguments: Any, **options: Any) -> Any:
        with atomic_call(self):
            return super().load_state_dict(*arguments, **options)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Writes one safetensors file, which `load_agent` and `ttnn export` open. It replaces no run's."""
        saving.save(self, path)

    def state_bits(self) -> int:
        """The bits of one seed's weights, tables and traces; the built-in agents count only those in use."""
        learned = (state for name, state in self.state_dict().items() if name not in ("seeds", "last_action"))
        return sum(8 * state.nbytes for state in learned) // len(self.seeds)

    def _for_each_head(self, flags: Tensor) -> Tensor:
        return flags[:, None] if self.last_action.ndim > 1 else flags

    # The rest is for engines, runs and exports, and is no part of the public interface.

    @contextlib.contextmanager
    def atomic_step(self, mask: Tensor | None) -> Iterator[None]:
        with atomic_call(self):
            vars(self)["step_mask"] = mask
            try:
                yield
            finally:
                del vars(self)["step_mask"]
        if not self._in_engine:
            self.warn_once()

    @contextlib.contextmanager
    def played_by_engine(self) -> Iterator[None]:
        """An environment has checked and converted its observations already."""
        vars(self)["_in_engine"] = True
        try:
            yield
        finally:
            del vars(self)["_in_engine"]

    @property
    def _native(self) -> Interface | None:
        return None if self._in_engine or self._is_predicting else self.interface

    def for_the_task(self, action: Tensor) -> Any:
        if self._native is None or self._native.actions.is_plain:
            return action
        tensor = functools.partial(torch.as_tensor, device=action.device)
        return self._native.actions.for_the_task(action.view(len(action), -1), tensor)

    def checked_mask(self, mask: Any, inputs: Tensor, acting: Tensor) -> Tensor | None:
        """As `step_mask`: what both this mask and any in the inputs allow.

        acting: the seeds that must have an action left.
        """
        spaces = None if self._in_engine else self.masked_inputs()
        shape = (len(self.seeds), sum(self.head_sizes))
        if mask is None and spaces is None:
            return None
        if not self.takes_masks:
            raise TTNNError(f"{type(self).__name__} takes no action mask; the voting agent does")
        try:
            if not (
                mask is None or (isinstance(mask, Tensor) and (mask.dtype, mask.shape) == (torch.bool, shape))
            ):
                actions = self._native.actions if self._native else Actions.numbered(self.head_sizes)
                mask = torch.from_numpy(
                    actions.for_heads(masks.combined(actions, [mask], shape[:1]), self.head_sizes)
                )
            if spaces is not None:
                allowed = spaces.observed_mask(inputs.cpu().numpy(), acting.cpu().numpy())
                observed = torch.from_numpy(spaces.actions.for_heads(allowed, self.head_sizes))
                mask = observed if mask is None else observed & mask.cpu()
        except ValueError as error:
            raise TTNNError(str(error)) from None
        if mask.device.type == "cpu" == acting.device.type:
            for row in np.flatnonzero(masks.allows_nothing(mask.numpy(), self.head_sizes) & acting.numpy())[
                :1
            ]:
                raise TTNNError(f"the action mask of seed {self.seeds[row]} allows no action")
        return mask.to(self.seeds.device)

    def checked_outcome(
        self, observation: Any, reward: Any, terminated: Any, truncated: Any, off_track: Any, active: Any
    ) -> Outcome:
        active = arguments.chosen_seeds("active", active, self.seeds)
        terminated = arguments.flags("terminated", terminated, self.seeds) & active
        done = terminated | (arguments.flags("truncated", truncated, self.seeds) & active)
        reward = arguments.for_each_seed("reward", reward, self.seeds).double().masked_fill(~active, 0)
        arguments.check_values("reward", reward, ~reward.isfinite(), "must be finite")
        end = terminated.to(torch.int8) + (arguments.flags("off_track", off_track, self.seeds) & terminated)
        return Outcome(self.checked_inputs(observation, active), reward, terminated, done, end, active)

    def checked_inputs(self, observation: Any, active: Tensor | None = None) -> Tensor:
        """Checks an observation, and returns the inputs that `choose` takes."""
        count = len(self.seeds)
        limits = self.input_limits()
        if self._native is not None:
            observation = self._native.read(observation, (count,))
        values = arguments.as_tensor("observation", observation, self.seeds.device).double()
        needed = limits.shape[1]
        shape = values.shape
        # One seed's observation may be a matrix, unless each of its rows could be an observation itself.
        batched = count > 1 or (values.ndim > 1 and shape[1:].numel() >= needed)
        if batched and shape[:1] != (count,):
            raise SettingError("observation.shape", shape, f"must have a row for each of the {count} seeds")
        values = values.reshape(count, values.numel() // count)
        self.check_width(shape, values.shape[1])
        if (
            values.device.type == "cpu"
            and (checked := self.engine_limits if self._in_engine else limits) is not None
        ):
            _check_observation(values[:, :needed].numpy(), checked, active)
        if self.encoder is not None and self.encoder.feeds_back:
            return torch.cat([values, self.last_action.double()[:, None]], 1)
        return values

    def masked_inputs(self) -> Interface | None:
        """Returns its spaces if its inputs hold an action mask that it heeds, and else None."""
        return None

    def relies_on_memory(self) -> bool:
        return False

    def recurrent_state(self) -> dict[str, Tensor]:
        """Returns at least all the buffers that a frozen step may change."""
        return {
            name: x for name, x in self.state_dict(keep_vars=True).items() if not name.endswith("weights")
        }

    def input_limits(self) -> np.ndarray:
        """float64 [2, columns needed]: each column's lowest and highest value, or NaN if it is unused."""
        return np.zeros((2, 0)) if self.encoder is None else self.encoder.limits()

    def check_width(self, shape: torch.Size, width: int) -> None:
        if width < (needed := self.input_limits().shape[1]):
            raise SettingError("observation.shape", shape, f"must have {needed} or more columns")

    def input_volley(self, inputs: Tensor) -> Tensor:
        if self.encoder is None:
            return inputs.new_zeros(len(inputs), 0, dtype=torch.int16)
        # A state that has overflowed to NaN ends its episode, and counts as the first interval.
        return self.encoder(inputs.nan_to_num(-torch.inf, torch.inf, -torch.inf))

    def cluster_winners(self, inputs: Tensor) -> Tensor | None:
        """[seeds] or [seeds, columns]: the cluster ids, without learning; None for an agent without any."""
        return None

    def as_kernel(self) -> AgentKernel:
        """Returns the agent's kernel, with its settings as they are now."""
        raise CannotRun(f"it has no kernel for {type(self).__name__}")

    def stored_arguments(self) -> dict[str, Any]:
        """Those of its constructor, as plain values, apart from the seeds, the actions and the encoder."""
        return {}

    def end_traces(self) -> None:
        """Ends the eligibility traces, as an episode's end does.

        The weights then hold all that it has learned.
        """
        if column := getattr(self, "reinforcement", None):
            column.end_episode()

    def learned_state(self) -> dict[str, Tensor]:
        """What `init=` takes over: its state without its random streams."""
        state = self.state_dict().items()
        return {
            name: x for name, x in state if name not in ("seeds", "last_action") and not name.endswith("key")
        }


def checked_heads(actions: Any) -> tuple[int, ...]:
    sizes = actions if isinstance(actions, Iterable) and getattr(actions, "ndim", None) != 0 else [actions]
    heads = tuple(arguments.checked_int("actions", size, 1, MOST_ACTIONS) for size in sizes)
    if not 1 <= len(heads) <= MAX_HEADS:
        raise SettingError("actions", heads, f"must be a number, or a list of 1 to {MAX_HEADS} numbers")
    return heads


def _check_observation(values: np.ndarray, limits: np.ndarray, active: Tensor | None) -> None:
    low, high = limits
    wrong = ~((values >= low) & (values <= high)) & (low == low)
    for row, column in np.argwhere(wrong if active is None else wrong & active.numpy()[:, None])[:1]:
        category = f"one of the categories 0 to {high[column] - 0.5:.0f}" if low[column] == -0.5 else ""
        raise SettingError(
            f"observation[{column}]", values[row, column].item(), f"must be {category or 'finite'}"
        )


def diagnostics_of(agent: Agent) -> Diagnostics:
    return agent.diagnostics_class(agent)
