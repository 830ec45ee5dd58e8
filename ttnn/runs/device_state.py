"""The file that the C code's `save` writes, and `load_agent(state=)` reads. All numbers are little-endian.

"TTNN", then three uint32: the version, the agent's fingerprint, and the directory's length
the directory, as ASCII: "name:format:count;" for each field, with numpy's codes of formats
the fields, in that order
the CRC-32 of all before it
"""

import json
import struct
import zlib
from collections.abc import Iterable
from pathlib import Path

import numpy as np
import torch

from ttnn import upgrade
from ttnn.agents.base import Agent
from ttnn.agents.saving import recipe_of
from ttnn.compiler.binding import check_state, describe
from ttnn.compiler.c import identifier
from ttnn.errors import TTNNError, show

MAGIC = b"TTNN"
VERSION = 1
HEADER = struct.Struct("<4sIII")
FORMATS = {
    "uint8_t": "u1",
    "int16_t": "i2",
    "uint16_t": "u2",
    "int32_t": "i4",
    "uint32_t": "u4",
    "int64_t": "i8",
    "double": "f8",
}


def fingerprint(agent: Agent) -> int:
    """A checksum of the agent's seed, spaces and settings."""
    return zlib.crc32(
        json.dumps(
            [int(agent.seeds[0]), upgrade.without_later_keys(recipe_of(agent))], sort_keys=True
        ).encode()
    )


def header(agent: Agent, fields: Iterable[tuple[str, str, int]]) -> bytes:
    """Returns the header and the directory.

    fields: each one's name in the description, its type in C, and its count of numbers.
    """
    directory = "".join(f"{name}:{FORMATS[kind]}:{count};" for name, kind, count in fields).encode()
    return HEADER.pack(MAGIC, VERSION, fingerprint(agent), len(directory)) + directory


def _fields(agent: Agent, stored: bytes) -> dict[str, np.ndarray]:
    magic, version, found, length = HEADER.unpack_from(stored)
    if magic != MAGIC or zlib.crc32(stored[:-4]) != int.from_bytes(stored[-4:], "little"):
        raise ValueError("it is damaged, or was not written by an export's save")
    if version != VERSION:
        raise ValueError(f"it has version {version}, and this ttnn reads {VERSION}")
    if found != fingerprint(agent):
        raise ValueError(f"it is of another agent than this run's seed {int(agent.seeds[0])}")
    fields = {}
    start = HEADER.size + length
    for entry in stored[HEADER.size : start].decode("ascii").split(";")[:-1]:
        name, code, count = entry.split(":")
        fields[name] = np.frombuffer(stored[:-4], f"<{code}", int(count), start)
        start += fields[name].nbytes
    return fields


def load_into(agent: Agent, path: Path) -> None:
    """What a device never changes is not in the file, and stays."""
    if len(agent.seeds) != 1:
        raise TTNNError("state= holds one seed's agent; name that seed with seed=")
    try:
        state = {identifier(name): x for name, x in describe(agent).state.items()}
        for name, values in _fields(agent, path.read_bytes()).items():
            if name in upgrade.SCRATCH and name not in state:
                continue
            tensor = state[name].tensor
            tensor.copy_(torch.from_numpy(values.astype(tensor.numpy().dtype)).view_as(tensor))
        check_state(agent)
    except (OSError, ValueError, LookupError, TypeError, RuntimeError, struct.error) as error:
        cause = "it is cut off" if isinstance(error, struct.error) else show(error)
        raise TTNNError(f"cannot load the state {path}: {cause}") from None
