"""The base of the agents whose own `act` and `learn` call their kernel."""

from typing import Any

from torch import Tensor

from ttnn.agents.base import Agent, Outcome
from ttnn.agents.stepping import Steps
from ttnn.modules.calling import current


class KernelSteps(Agent):
    def act(self, observation: Any, *, active: Tensor | None = None, mask: Any = None) -> Any:
        """As `Agent.act`."""
        if (
            active is None
            and (action := current(self, Steps, Steps).act(self, observation, mask)) is not None
        ):
            return action
        return super().act(observation, active=active, mask=mask)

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
        """As `Agent.learn`."""
        is_usual = active is None and off_track is False
        if not (
            is_usual
            and current(self, Steps, Steps).learn(self, observation, reward, terminated, truncated, mask)
        ):
            super().learn(observation, reward, terminated, truncated, off_track, active=active, mask=mask)

    def _steps_for(self, inputs: Tensor) -> Steps:
        """An agent with an encoder takes observations of any width, and its kernel may read them all."""
        steps, width = (
            current(self, Steps, Steps),
            inputs.shape[1] - bool(self.encoder and self.encoder.feeds_back),
        )
        return steps if steps.width == width else current(self, width, lambda _: Steps(self, width))

    # The kernel writes `last_action`, but a subclass may rely on its changing only after these two.
    def choose(self, inputs: Tensor, active: Tensor) -> Tensor:
        before = self.last_action.clone()
        self._steps_for(inputs).choose(inputs, active, self.step_mask)
        chosen = self.last_action.clone()
        self.last_action.copy_(before)
        return chosen

    def update(self, outcome: Outcome) -> None:
        before = self.last_action.clone()
        self._steps_for(outcome.inputs).update(outcome, self.step_mask)
        self.last_action.copy_(before)
