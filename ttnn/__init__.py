"""Online reinforcement learning with temporal neural networks: J. E. Smith's T-learning, in PyTorch.

The names in `__all__`, in `ttnn.stats` and in `ttnn.kernel` are public, and later releases keep them.
"""

import importlib.util
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ttnn.public import *  # noqa: F403
else:
    # Torch loads only at the first use, so that the command starts at once and can catch Ctrl-C meanwhile.
    def __getattr__(name: str) -> Any:
        if name.startswith("_") and name not in ("__all__", "__version__"):
            raise AttributeError(f"module 'ttnn' has no attribute {name!r}")
        if not name.startswith("_") and importlib.util.find_spec(f"ttnn.{name}"):
            return importlib.import_module(f"ttnn.{name}")
        public = importlib.import_module("ttnn.public")
        globals().update({key: getattr(public, key) for key in ("__all__", *public.__all__)})
        if name not in globals():
            raise AttributeError(f"module 'ttnn' has no attribute {name!r}")
        return globals()[name]

    def __dir__() -> list[str]:
        return sorted({*__getattr__("__all__"), *globals()})
