"""Safetensors files with a checksum for each entry: checkpoints, and saved agents."""

import contextlib
import json
import zlib
from collections.abc import Iterator, Mapping
from pathlib import Path

import numpy as np
import torch
from torch import Tensor, nn

from ttnn import upgrade
from ttnn.compiler.binding import check_state
from ttnn.errors import TTNNError, show
from ttnn.files import FORMAT_VERSION, check_format, replacing
from ttnn.version import __version__

CHECKSUMS = "checksums"
HEADER_START = 8  # bytes, which hold the length of the header


def checksum(array: np.ndarray) -> int:
    header = zlib.crc32(f"{array.dtype.str}{array.shape}".encode())
    return zlib.crc32(np.ascontiguousarray(array).reshape(-1).view(np.uint8).data, header)


def _checksums(tensors: Mapping[str, Tensor], metadata: Mapping[str, str]) -> dict[str, int]:
    found = {name: zlib.crc32(text.encode()) for name, text in metadata.items() if name != CHECKSUMS}
    for name, tensor in tensors.items():
        header = zlib.crc32(f"{tensor.dtype}{list(tensor.shape)}".encode())
        found[name] = (
            zlib.crc32(tensor.reshape(-1).view(torch.uint8).numpy().data, header)
            if tensor.numel()
            else header
        )
    return found


def write(path: Path, tensors: Mapping[str, Tensor], metadata: Mapping[str, str]) -> None:
    from safetensors.torch import save

    tensors = {name: tensor.detach().cpu().contiguous() for name, tensor in tensors.items()}
    metadata = {"format_version": str(FORMAT_VERSION), "ttnn_version": __version__, **metadata}
    with replacing(path) as file:
        file.write(save(tensors, metadata | {CHECKSUMS: json.dumps(_checksums(tensors, metadata))}))


@contextlib.contextmanager
def reading(path: Path, entry: str = "") -> Iterator[None]:
    """Whatever a damaged file makes go wrong within this becomes one line."""
    from safetensors import SafetensorError

    try:
        yield
    except (
        OSError,
        SafetensorError,
        LookupError,
        TypeError,
        ValueError,
        RuntimeError,
        AttributeError,
        ArithmeticError,
    ) as error:
        cause = f"it lacks {show(error)}" if isinstance(error, KeyError) else show(error)
        raise TTNNError(
            f"{path} is cut off, damaged or not a ttnn checkpoint: "
            f"{(f'in {entry}, ' if entry else '')}{cause}"
        ) from None


def metadata_of(path: Path) -> dict[str, str]:
    """Reads the metadata, unchecked and without a look at the tensors."""
    from safetensors import safe_open

    with reading(path), safe_open(path, "numpy") as file:
        return dict(file.metadata() or {})


def read(path: Path) -> tuple[dict[str, Tensor], dict[str, str]]:
    """In one go: `safe_open` opens its path twice, and another process may replace the file in between."""
    from safetensors.torch import load

    with reading(path):
        metadata_of(path)  # so that a large file of another kind is refused before it is read
        tensors = load(stored := path.read_bytes())
        header = stored[HEADER_START : HEADER_START + int.from_bytes(stored[:HEADER_START], "little")]
        metadata = json.loads(header)["__metadata__"]
        check_format(path, int(metadata["format_version"]))
        if CHECKSUMS in metadata:
            stored = json.loads(metadata[CHECKSUMS])
            found = _checksums(tensors, metadata)
            for name in stored | found:
                if stored.get(name) != found.get(name):
                    raise ValueError(f"{name} does not match its checksum")
    return tensors, metadata


def fill(module: nn.Module, state: Mapping[str, Tensor], path: Path) -> None:
    """`load_state_dict` would cast any number format without a word."""
    with reading(path):
        for name, buffer in module.state_dict().items():
            if name in state and state[name].dtype != buffer.dtype:
                raise ValueError(f"{name} is {state[name].dtype}, and must be {buffer.dtype}")
        for name in module.load_state_dict(state, strict=False).missing_keys:
            if not name.endswith(tuple(f"own.{x}" for x in upgrade.SCRATCH)):
                raise KeyError(name)
        check_state(module)
