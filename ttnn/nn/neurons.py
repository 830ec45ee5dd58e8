"""Ramp integrate-and-fire neurons and winner-take-all inhibition, as pure functions."""

import torch
from torch import Tensor

from ttnn.arguments import as_tensor, checked_int
from ttnn.errors import SettingError

NO_SPIKE = 2**15 - 1
"""The spike time of a silent line: the paper's infinity."""
NO_WINNER = -1
"""The cluster id when no neuron spiked."""


def ramp_response(weights: Tensor, elapsed: Tensor, slow_up_to: int) -> Tensor:
    """A synapse's share of the body potential, `elapsed` time units after its input spike (Figure 9).

    It is min(weight, elapsed + 1), and 0 before the spike. Integer weights of `slow_up_to` or less
    rise one time unit later. The paper has half the maximum weight there; 0 gives the plain ramp.
    """
    weights = as_tensor("weights", weights)
    elapsed = as_tensor("elapsed", elapsed)
    if any(
        1 != one != other != 1 for one, other in zip(weights.shape[::-1], elapsed.shape[::-1], strict=False)
    ):
        raise SettingError(
            "elapsed.shape", elapsed.shape, f"must broadcast with the weights' {list(weights.shape)}"
        )
    return torch.minimum(weights, elapsed + (weights > slow_up_to)).clamp_(min=0)


def integrate_and_fire(
    volley: Tensor,
    weights: Tensor,
    threshold: int,
    slow_up_to: int,
    time_units: int = 4,
    *,
    step: bool = False,
) -> tuple[Tensor, Tensor]:
    """When each neuron first reaches the threshold, and its body potential then (Figure 8).

    volley: [seeds, lines] spike times. weights: [seeds, lines, neurons] integer weights.
    step: whether a synapse adds its weight at once, in place of the ramp.
    Returns two [seeds, neurons]. A neuron that does not fire has NO_SPIKE and its last potential.
    """
    volley = as_tensor("volley", volley)
    weights = as_tensor("weights", weights)
    time_units = checked_int("time_units", time_units, 1, NO_SPIKE)
    if (volley.ndim, weights.ndim) != (2, 3) or volley.shape[1] != weights.shape[1]:
        raise SettingError(
            "volley.shape", volley.shape, f"must be [seeds, lines] of the weights' {list(weights.shape)}"
        )
    clock = torch.arange(time_units, device=volley.device, dtype=volley.dtype)
    elapsed = clock[:, None] - volley[:, None, :]
    weights = weights[:, None]
    elapsed = elapsed[..., None]
    responses = weights * (elapsed >= 0) if step else ramp_response(weights, elapsed, slow_up_to)
    potentials = responses.sum(2, dtype=torch.int32)
    # A potential never falls, so counting the units below the threshold gives the spike time.
    waited = (potentials < threshold).sum(1)
    at_spike = potentials.gather(1, waited.clamp(max=time_units - 1)[:, None]).squeeze(1)
    return waited.masked_fill(waited == time_units, NO_SPIKE), at_spike


def first_to_spike(times: Tensor, potentials: Tensor) -> Tensor:
    """1-WTA: the earliest spike wins, then the higher potential, then the lower index.

    times, potentials: [seeds, neurons]. Returns [seeds], with NO_WINNER where nothing spiked.
    """
    times = as_tensor("times", times)
    potentials = as_tensor("potentials", potentials)
    if times.ndim != 2 or times.shape != potentials.shape or times.shape[1] == 0:
        raise SettingError(
            "times.shape", times.shape, "must be [seeds, neurons], and the same as the potentials'"
        )
    neurons = times.shape[1]
    # One key without ties, since devices may break ties differently.
    rank = ((times.long() << 24) - potentials) * neurons + torch.arange(neurons, device=times.device)
    return rank.argmin(1).masked_fill(times.amin(1) >= NO_SPIKE, NO_WINNER)
