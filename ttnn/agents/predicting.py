"""`Agent.predict`: the frozen agent acts on each observation of a batch, and is left as it was."""

import contextlib
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ttnn.agents.voting.notices import MISSING_LEARN, TEXTS
from ttnn.errors import SettingError, TTNNError
from ttnn.spaces.actions import Actions, plain_array
from ttnn.spaces.interface import Interface
from ttnn.spaces.masks import combined


def _batch_of(observations: Any, interface: Interface | None) -> tuple[int, ...]:
    """Returns the batch's shape, which is empty for a single observation."""
    with contextlib.suppress(
        LookupError, TypeError, ValueError, RuntimeError
    ):  # reading it says what is wrong
        if interface:
            for key in interface.leaves[0].path:
                observations = observations[key]
        shape = plain_array(observations).shape
        return shape[:1] if len(shape) > (len(interface.leaves[0].shape) if interface else 1) else ()
    return ()


@contextlib.contextmanager
def _borrowed(agent: Any, recurrent: Mapping[str, Tensor]) -> Iterator[dict[str, Tensor]]:
    """Frozen, and on flat inputs. Gives the recurrent state as it was."""
    kept = {name: x.clone() for name, x in recurrent.items()}
    modes = [(x, x.training) for x in agent.modules()]
    vars(agent)["_is_predicting"] = True
    try:
        if any(was_training for _, was_training in modes):
            agent.eval()
        yield kept
    finally:
        del vars(agent)["_is_predicting"]
        for module, was_training in modes:
            if module.training != was_training:
                module.training = was_training
        for name, state in recurrent.items():
            state.copy_(kept[name])


def _masks(agent: Any, actions: Actions, given: Any, batch: tuple[int, ...]) -> np.ndarray:
    try:
        allowed = combined(actions, [given], batch).reshape(-1, sum(actions.sizes))
    except ValueError as error:
        raise TTNNError(str(error)) from None
    return actions.for_heads(allowed, agent.head_sizes)


def predict(agent: Any, observations: Any, state: Any, episode_start: Any, masks: Any) -> tuple[Any, Any]:
    interface = agent.interface or agent.task_interface
    seeds = len(agent.seeds)
    actions = interface.actions if interface else Actions.numbered(agent.head_sizes)
    batch = _batch_of(observations, interface)
    count = batch[0] if batch else 1
    if seeds not in (1, count) or not count:
        advice = "pass one for each seed, or load a single seed with load_agent(run, seed=N)"
        raise TTNNError(f"predict got {count} observations for {seeds} seeds; {advice}")
    inputs = interface.read(observations, batch) if interface else plain_array(observations)
    inputs = inputs.reshape(count, -1)
    masks = None if masks is None else _masks(agent, actions, masks, batch)
    starts = np.ravel(False if episode_start is None else plain_array(episode_start)).astype(bool)
    if len(starts) not in (1, count):
        raise SettingError(
            "episode_start", starts.tolist(), f"must have a flag for each of {count} observations"
        )
    recurrent = agent.recurrent_state()
    shapes = {name: (count, *x.shape[1:]) for name, x in recurrent.items()}
    if state is not None and (
        not isinstance(state, Mapping) or {k: np.shape(x) for k, x in state.items()} != shapes
    ):
        raise SettingError(
            "state", type(state).__name__, "must be None, or what predict returned for this batch"
        )
    # The first call of an episode has no state, but a second one in a row shows that none is passed on.
    is_stateless = state is None and not starts.all()
    if is_stateless and vars(agent).get("_was_stateless") and agent.relies_on_memory():
        agent.warn_once({MISSING_LEARN: TEXTS[MISSING_LEARN]})
    vars(agent)["_was_stateless"] = is_stateless
    starts = np.broadcast_to(starts | (state is None), count)
    chosen = []
    after = []
    with _borrowed(agent, recurrent) as kept:
        for rows in (slice(first, first + seeds) for first in range(0, count, seeds)):
            for name, buffer in recurrent.items():
                buffer.copy_(kept[name] if state is None else torch.as_tensor(state[name][rows]))
            if starts[rows].any():
                agent.learn(inputs[rows], 0.0, False, True, active=torch.tensor(starts[rows]))
            if "notices.awaits_outcome" in recurrent:  # predict needs no call of learn
                recurrent["notices.awaits_outcome"].fill_(False)
            action = agent.act(inputs[rows], **({} if masks is None else {"mask": masks[rows]}))
            chosen.append(plain_array(action).reshape(seeds, -1))
            after.append({name: plain_array(buffer).copy() for name, buffer in recurrent.items()})
    choices = np.concatenate(chosen)
    action = actions.for_the_task(choices if batch else choices[0])
    state = {name: np.concatenate([part[name] for part in after]) for name in recurrent}
    return np.asarray(action) if isinstance(action, int) else action, state
