"""Runs a kernel's CUDA C on the tensors' device: a GPU, or for a check the host."""

import ctypes
import functools
import hashlib
import os
import platform
import shlex
import subprocess
import tempfile
from collections.abc import Callable
from pathlib import Path

import numpy as np
import torch
from torch import Tensor

from ttnn import files
from ttnn.backends import nvidia
from ttnn.backends.binding import Bound
from ttnn.backends.cache import cached
from ttnn.backends.cuda_source import Place, Source, generated
from ttnn.backends.programs import title_of
from ttnn.errors import CannotRun, show
from ttnn.language.expressions import ADVICE, KernelError
from ttnn.language.fields import Layout

HOST_FLAGS = ("-x", "c++", "-O1", "-ffp-contract=off", "-shared", "-fPIC")


def source_of(bound: Bound, is_checked: bool = False, is_brief: bool = False) -> Source:
    layout = Layout(bound.layout.kernel, caches=False)  # a cache for each thread would take too much memory
    source = generated(layout, bound.modes, is_checked, is_brief)
    if folder := os.environ.get("TTNN_CUDA_DUMP"):
        digest = hashlib.sha256(source.text.encode()).hexdigest()[:12]
        path = Path(folder, f"{title_of(layout).replace(' ', '_')}_{digest}.cu")
        with files.writing(path):
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_text(source.text, "utf-8")
    return source


def host_library(text: str, title: str) -> bytes:
    command = [*shlex.split(os.environ.get("CXX") or "c++"), *HOST_FLAGS]

    def build() -> bytes:
        with tempfile.TemporaryDirectory() as folder:
            Path(folder, "kernel.cu").write_text(text, "utf-8")
            try:
                subprocess.run(
                    [*command, "kernel.cu", "-o", "kernel.so"], cwd=folder, check=True, capture_output=True
                )
            except (OSError, subprocess.CalledProcessError) as error:
                cause = getattr(error, "stderr", b"").decode(errors="replace") or error
                raise CannotRun(f"the host's C++ compiler, {command[0]}, fails: {show(cause)}") from None
            return Path(folder, "kernel.so").read_bytes()

    return cached(f"{title} from its CUDA source, for the host", (text, command, platform.platform()), build)


@functools.cache
def _on_host(text: str, title: str) -> Callable[[np.ndarray, int], None]:
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        (path := Path(folder, "kernel.so")).write_bytes(host_library(text, title))
        run = ctypes.CDLL(str(path)).run
    run.argtypes, run.restype = [ctypes.c_void_p, ctypes.c_int64], None
    return lambda words, seeds: run(words.ctypes.data, seeds)


def launcher_for(text: str, title: str, device: torch.device) -> Callable[[np.ndarray, int], None]:
    if device.type not in ("cpu", "cuda"):
        raise CannotRun(f"kernels run on the CPU and on CUDA, and not on {device}")
    return _on_host(text, title) if device.type == "cpu" else nvidia.launcher(text, title, device.index or 0)


class Runner:
    """is_brief: see `cuda_source.generated`."""

    def __init__(self, bound: Bound, is_checked: bool = False, is_brief: bool = False) -> None:
        self._bound, self._source = bound, source_of(bound, is_checked, is_brief)
        self._launch = launcher_for(self._source.text, title_of(bound.layout), bound.device)
        self._scratch = {
            path: self._zeros(bound.layout.fields[path].size, getattr(torch, kind.removesuffix("_t")))
            for path, (_, kind) in self._source.tensors.items()
            if path not in bound.buffers
        }

    def _zeros(self, entries: int, dtype: torch.dtype) -> Tensor:
        return torch.zeros(entries, self._bound.seeds, dtype=dtype, device=self._bound.device)

    def run_all(self, argument: int) -> Tensor:
        """Returns each seed's result. It waits for the GPU only if the code has checks."""
        seeds, (results, faults) = self._bound.seeds, self._zeros(2, torch.int64)
        words, woven = [seeds, argument, results.data_ptr(), faults.data_ptr()], {}
        for path, (place, _) in self._source.tensors.items():
            tensor = self._scratch[path] if path in self._scratch else self._bound.state(path)
            if place is Place.WOVEN and path not in self._scratch:
                tensor = woven[path] = tensor.view(seeds, -1).T.contiguous()
            words += [tensor.data_ptr(), tensor.stride(0)]
        self._launch(np.array(words, np.uint64), seeds)
        for path in self._source.written.intersection(woven):
            self._bound.state(path).view(seeds, -1).copy_(woven[path].T)
        if self._source.faults and (fault := int(faults.max())):
            raise KernelError(self._source.faults[fault - 1] + ADVICE)
        return results
