"""An agent's `act` and `learn` by its compiled kernel."""

from typing import Any

from torch import Tensor

from ttnn import arguments
from ttnn.agents.base import Agent, Outcome
from ttnn.agents.steps import Steps
from ttnn.compiler.binding import describe
from ttnn.compiler.instance import current
from ttnn.errors import CannotRun, TTNNError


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
        steps = current(self, Steps, Steps)
        width = inputs.shape[1] - bool(self.encoder and self.encoder.feeds_back)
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


class CompiledAgent:
    """`act` and `learn` of a built-in agent, compiled. The rest, such as `eval()`, is the agent's own."""

    agent: Agent
    _steps: Steps

    def __init__(self, agent: Agent) -> None:
        vars(self)["agent"] = agent
        self._made(0)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or name == "agent":
            raise AttributeError(name)
        found = getattr(self.agent, name)
        if name in ("train", "eval"):  # so that `fast = fast.eval()` stays fast
            return lambda *given, **named: found(*given, **named) and self
        return found

    def __setattr__(self, name: str, value: Any) -> None:
        setattr(self.agent, name, value)

    def __reduce__(self) -> tuple[type, tuple[Agent]]:
        return CompiledAgent, (self.agent,)

    def _made(self, width: int) -> Steps:
        try:
            if self.agent.seeds.device.type != "cpu":
                raise CannotRun("it runs on the CPU only")
            describe(self.agent)
        except CannotRun as reason:
            raise TTNNError(f"compile_agent cannot run this agent: {reason}") from None
        steps = vars(self)["_steps"] = Steps(self.agent, width)
        return steps

    def _current(self) -> Steps:
        steps = self._steps
        return steps if steps.is_current() and not any(steps.hooks) else self._made(steps.width)

    def _for(self, inputs: Tensor) -> Steps:
        """Further observations of this width can then take the short cut."""
        width = inputs.shape[1] - bool(self.agent.encoder and self.agent.encoder.feeds_back)
        return self._current() if width == self._steps.width else self._made(width)

    def act(self, observation: Any, *, active: Tensor | None = None, mask: Any = None) -> Any:
        """As `Agent.act`."""
        agent = self.agent
        steps = self._current()
        if active is None and (action := steps.act(agent, observation, mask)) is not None:
            return action
        active = arguments.chosen_seeds("active", active, agent.seeds)
        inputs = agent.checked_inputs(observation, active)
        with agent.atomic_step(mask := agent.checked_mask(mask, inputs, active)):
            self._for(inputs).choose(inputs, active, mask)
            return agent.for_the_task(agent.last_action.clone())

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
        agent = self.agent
        steps = self._current()
        if (
            active is None
            and off_track is False
            and steps.learn(agent, observation, reward, terminated, truncated, mask)
        ):
            return
        outcome = agent.checked_outcome(observation, reward, terminated, truncated, off_track, active)
        with agent.atomic_step(
            mask := agent.checked_mask(mask, outcome.inputs, outcome.active & ~outcome.done)
        ):
            self._for(outcome.inputs).update(outcome, mask)


def compile_agent(agent: Agent) -> CompiledAgent:
    """A built-in agent's `act` and `learn` in compiled code, for a loop of your own on the CPU.

    They take, check and return the same as the agent's, and work in place on its tensors. The voting agent's
    own methods are compiled already.
    """
    return (
        agent if isinstance(agent, CompiledAgent) else CompiledAgent(arguments.of_kind("agent", agent, Agent))
    )
