"""An `Instance` runs a compiled kernel on a module's buffers, as a torch module calls a custom operator.

A user may change a module between any two calls. So each call first sees whether its buffers are still the
same, and the code checks every index, which makes any values in them safe.
"""

import logging
import weakref
from collections.abc import Callable
from typing import Any, TypeVar

import torch
from torch import Tensor, nn

from ttnn.compiler import cuda, python
from ttnn.compiler.binding import Bound, bind, modes_of
from ttnn.compiler.fields import Invocation, Part, Role, state
from ttnn.compiler.pointers import watch
from ttnn.compiler.values import KernelError
from ttnn.errors import CannotRun, TTNNError
from ttnn.nn.fixed import CHANGES
from ttnn.signals import atomic_call

log = logging.getLogger(__name__)


def _runner(bound: Bound, is_interpreted: bool) -> Any:
    if is_interpreted:
        return python.Runner(bound.layout, bound.arrays(), bound.modes)
    if bound.device.type != "cpu":
        return cuda.Runner(bound, is_checked=True, is_brief=True)
    try:
        from ttnn.compiler import cpu

        return cpu.Runner(bound.layout, bound.arrays(), bound.modes, is_checked=True)
    except (CannotRun, ImportError, OSError) as reason:
        log.info("The kernel runs in Python, which is slow: %s.", reason)
        return python.Runner(bound.layout, bound.arrays(), bound.modes)


class Instance:
    """A compiled kernel that is bound to a module's buffers.

    driver: a kernel with `run`, whose part `agent` or `task` has the module's state.
    """

    def __init__(self, module: nn.Module, driver: Part) -> None:
        self._changes = CHANGES.copy()
        self._module = weakref.ref(module)
        try:
            self.bound = bind(driver, {"agent": module, "task": module}, next(module.buffers()))
            self.runner = _runner(self.bound, module in _interpreted)
        except CannotRun as reason:
            raise TTNNError(f"{type(module).__name__}'s kernel cannot run: {reason}") from None
        self._is_in_place = watch([x for path, x in self.bound.buffers.items() if "." in path and x.numel()])

    def is_current(self) -> bool:
        return (self._changes == CHANGES or self._follows_modes()) and self._is_in_place()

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
            with atomic_call(self._module()):
                self.runner.set_modes(modes)
                self.bound.modes.update(modes)
        self._changes = changes
        return True

    def explained(self, fault: KernelError) -> TTNNError:
        """Our kernels fail a check only on state that they cannot have reached."""
        if getattr(self._module(), "custom_kernel", None) is not None:
            return fault
        try:
            self.bound.check_limits()
        except CannotRun as reason:
            return TTNNError(f"the agent cannot go on: {reason}")
        return TTNNError(f"the agent cannot go on, since its state is impossible: {fault}")

    def __call__(self, argument: int = 0, **given: Tensor) -> dict[str, Tensor]:
        """Runs every seed, and returns the driver's own state, which the next call reuses.

        given: new values for that state, each [seeds, ...].
        """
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


Made = TypeVar("Made", bound=Instance)
# Apart from the modules, so that those can still be copied and pickled.
_instances: dict[int, dict[Any, Any]] = {}  # by id, which is quicker than a weak key
_interpreted: weakref.WeakSet[nn.Module] = weakref.WeakSet()


def set_interpreted(module: nn.Module, is_interpreted: bool) -> None:
    """Chooses whether the module's kernel runs in CPython."""
    if is_interpreted != (module in _interpreted):
        (_interpreted.add if is_interpreted else _interpreted.discard)(module)
        _instances.get(id(module), {}).clear()


def current(module: nn.Module, key: Any, make: Callable[[Any], Made]) -> Made:
    """The module's call of this key, made again if the module has changed."""
    if (calls := _instances.get(id(module))) is None:
        calls = _instances[id(module)] = {}
        weakref.finalize(module, _instances.pop, id(module))
    if (call := calls.get(key)) is None or not call.is_current():
        call = calls[key] = make(module)
    return call


def invoke(
    module: Any, function: Callable[..., Any], *tensors: Tensor, active: Tensor | bool = True
) -> list[Tensor]:
    """Calls `function(kernel, *arrays)` for each active seed, compiled, on the module's own state.

    tensors: the arrays, each [seeds, ...]. Returns them as the function has left them.
    """
    arrays = [
        state(Role.EXCHANGE, "", *x.shape[1:], dtype=str(x.dtype).removeprefix("torch.")) for x in tensors
    ]

    def make(_: Any) -> Instance:
        return Instance(module, Invocation(module.as_kernel(), function, *arrays))

    with atomic_call(module):
        instance = current(module, function, make)
        given = {f"arrays.{place}": x for place, x in enumerate(tensors)}
        if any(instance.bound.buffers[name].shape != x.shape for name, x in given.items()):
            instance = _instances[id(module)][function] = make(module)
        buffers = instance(0, is_active=torch.as_tensor(active), **given)
        return [buffers[name].clone() for name in given]
