"""Calls a kernel on a module's buffers, as a torch module calls a custom operator.

A user may change a module between any two calls. So each call first sees whether its buffers are still the
same, and the code checks every index, which makes any values in them safe.
"""

import logging
import weakref
from collections.abc import Callable
from typing import Any, TypeVar

from torch import Tensor, nn

from ttnn.compiler import cuda, python
from ttnn.compiler.addresses import watch
from ttnn.compiler.binding import Bound, bind, modes_of
from ttnn.compiler.expressions import KernelError
from ttnn.compiler.fields import Part
from ttnn.errors import CannotRun, TTNNError
from ttnn.modules.guard import whole_call
from ttnn.nn.exact import CHANGES

log = logging.getLogger(__name__)


def _runner(bound: Bound) -> Any:
    if bound.device.type != "cpu":
        return cuda.Runner(bound, is_checked=True, is_brief=True)
    try:
        from ttnn.compiler import cpu

        return cpu.Runner(bound.layout, bound.arrays(), bound.modes, is_checked=True)
    except (CannotRun, ImportError, OSError) as reason:
        log.info("The kernel runs in Python, which is slow: %s.", reason)
        return python.Runner(bound.layout, bound.arrays(), bound.modes)


class Call:
    """driver: a kernel with `run`, whose part `agent` or `task` has the module's state."""

    def __init__(self, module: nn.Module, driver: Part) -> None:
        self._changes, self._module = CHANGES.copy(), weakref.ref(module)
        try:
            self.bound = bind(driver, {"agent": module, "task": module}, next(module.buffers()))
            self.runner = _runner(self.bound)
        except CannotRun as reason:
            raise TTNNError(f"{type(module).__name__}'s kernel cannot run: {reason}") from None
        self._lies_still = watch([x for path, x in self.bound.buffers.items() if "." in path and x.numel()])

    def is_current(self) -> bool:
        return (self._changes == CHANGES or self._follows_modes()) and self._lies_still()

    def _follows_modes(self) -> bool:
        """Returns whether only modes have changed, and its code has taken them on."""
        changes = CHANGES.copy()
        if changes[0] != self._changes[0]:
            return False
        if (
            modes := modes_of(self.bound.layout, dict.fromkeys(("agent", "task"), self._module()))
        ) != self.bound.modes:
            if not hasattr(self.runner, "set_modes"):
                return False
            with whole_call(self._module()):
                self.runner.set_modes(modes)
                self.bound.modes.update(modes)
        self._changes = changes
        return True

    def explained(self, fault: KernelError) -> TTNNError:
        """Our kernels fail a check only on state that they cannot have reached."""
        if getattr(self._module(), "own_kernel", None) is not None:
            return fault
        try:
            self.bound.refuse_impossible()
        except CannotRun as reason:
            return TTNNError(f"the agent cannot go on: {reason}")
        return TTNNError(f"the agent cannot go on, since its state is impossible: {fault}")

    def __call__(self, argument: int = 0, **given: Tensor) -> dict[str, Tensor]:
        """given: for the driver's own state, [seeds, ...]. Returns that state, which the next call reuses."""
        for name, values in given.items():
            self.bound.buffers[name].copy_(values)
        try:
            if isinstance(self.runner, cuda.Runner):
                self.runner.run(argument)
            else:
                self.runner.run(0, self.bound.seeds, argument)
        except KernelError as fault:
            raise self.explained(fault) from None
        return self.bound.buffers


Made = TypeVar("Made", bound=Call)
# Apart from the modules, so that those can still be copied and pickled.
_calls: weakref.WeakKeyDictionary[nn.Module, dict[Any, Any]] = weakref.WeakKeyDictionary()


def current(module: nn.Module, key: Any, make: Callable[[Any], Made]) -> Made:
    """The module's call of this key, made again if the module has changed."""
    if (calls := _calls.get(module)) is None:
        calls = _calls[module] = {}
    if (call := calls.get(key)) is None or not call.is_current():
        call = calls[key] = make(module)
    return call


def ask(module: Any, driver: Callable[[Any], Part], **given: Tensor) -> dict[str, Tensor]:
    """driver: makes one from the module's kernel."""
    return current(module, driver, lambda _: Call(module, driver(module.as_kernel())))(0, **given)
