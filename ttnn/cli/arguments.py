"""KEY=VALUE arguments of the commands that start from a stored run, or from no configuration at all."""

import secrets
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from ttnn.errors import SettingError
from ttnn.runs import presets
from ttnn.runs.config import Config
from ttnn.runs.keys import is_under, with_changes


def unquoted(text: str) -> str:
    """Hydra's users are used to quoting a path twice."""
    return text[1:-1] if len(text) > 1 and text[0] == text[-1] and text[0] in "'\"" else text


def take_path(arguments: list[str], *keys: str) -> Path | None:
    """Removes the argument. Paths do not go through Hydra's grammar, which rejects accents and brackets."""
    path = None
    for argument in [text for text in arguments if presets.key_of(text) in keys]:
        arguments.remove(argument)
        if not (text := unquoted(argument.partition("=")[2])):
            raise SettingError(presets.key_of(argument), "", "must be a folder")
        path = Path(text).expanduser()
    return path


def new_folder(name: str) -> Path:
    return Path(
        "outputs", time.strftime("%Y-%m-%d"), f"{time.strftime('%H-%M-%S')}-{secrets.token_hex(3)}-{name}"
    )


def refuse_other_keys(changes: dict[str, Any], allowed: Sequence[str]) -> None:
    for key, value in changes.items():
        if not is_under(key, *allowed):
            raise SettingError(key, value, f"not a key of this command; allowed: {', '.join(allowed)}")


def changed_config(stored: Config, changes: dict[str, Any]) -> Config:
    """A stored configuration with the user's changes. The engine and the device are chosen afresh."""
    task = stored.env.id
    if stored.env.name == "gymnasium" and ":" in task and changes.get("env.id") != task:
        # Gymnasium imports the part before the colon, and a file should not be able to run code.
        raise SettingError("env.id", task, "imports a module; repeat it on the command line to allow that")
    names = {
        f"{key}.name" if key in ("agent", "env", "exploration") else key: value
        for key, value in changes.items()
    }
    return with_changes(stored, {"engine": "auto", "device": "auto", "threads": None} | names)
