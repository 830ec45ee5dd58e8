"""The entry point: picks the command, and turns errors into one line."""

import gc
import importlib
import os
import sys
from collections.abc import Callable, Sequence

from ttnn.cli import console
from ttnn.cli.help import COMMANDS, OVERVIEW
from ttnn.errors import TTNNError, one_line
from ttnn.version import __version__


def _dispatch(arguments: list[str], after_imports: Callable[[], None]) -> None:
    command, *rest = arguments or ["--help"]
    if command in ("-h", "--help", "help"):
        print(OVERVIEW)
    elif command == "--version":
        print(f"ttnn {__version__}")
    elif command not in COMMANDS:
        raise TTNNError(f"{command}: unknown command; must be one of {', '.join(COMMANDS)}")
    elif "-h" in rest or "--help" in rest:
        print(COMMANDS[command])
    else:
        module = importlib.import_module("ttnn.cli.train" if command == "train" else "ttnn.cli.commands")
        after_imports()
        getattr(module, command)(rest)


def main(arguments: Sequence[str] | None = None, after_imports: Callable[[], None] = lambda: None) -> int:
    try:
        console.set_up(is_a_new_command=True)
        _dispatch(list(sys.argv[1:] if arguments is None else arguments), after_imports)
    except (TTNNError, OSError, MemoryError, console.Abort) as caught:
        error = caught.args[0] if isinstance(caught, console.Abort) else caught
        if os.environ.get("TTNN_TRACEBACK"):
            raise
        print(f"ttnn: error: {one_line(error)}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print("ttnn: interrupted", file=sys.stderr)
        return 130
    return 0


def process() -> int:
    """`main` as a whole process. Keeping the collector off the libraries' objects saves most of a second."""

    def collect_only_from_now() -> None:
        gc.freeze()
        gc.enable()

    gc.disable()
    code = main(None, collect_only_from_now)
    gc.freeze()
    return code
