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
from ttnn.compiler import nvidia
from ttnn.compiler.binding import Bound
from ttnn.compiler.cache import cached
from ttnn.compiler.cuda_source import Place, Source, generated
from ttnn.compiler.fields import Layout
from ttnn.compiler.programs import title_of
from ttnn.compiler.values import fault_of
from ttnn.errors import CannotRun, show

SIGNED = {torch.uint16: torch.int16, torch.uint32: torch.int32}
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
    run.argtypes = [ctypes.c_void_p, ctypes.c_int64]
    run.restype = None
    return lambda words, threads: run(words.ctypes.data, threads)


def launcher_for(text: str, title: str, device: torch.device) -> Callable[[np.ndarray, int], None]:
    if device.type not in ("cpu", "cuda"):
        raise CannotRun(f"kernels run on the CPU and on CUDA, and not on {device}")
    return _on_host(text, title) if device.type == "cpu" else nvidia.launcher(text, title, device.index or 0)


class Runner:
    """Launches a kernel on a `Bound`'s device. `cuda_source.generated` explains `is_brief`."""

    def __init__(self, bound: Bound, is_checked: bool = False, is_brief: bool = False) -> None:
        self._bound = bound
        self.source = source_of(bound, is_checked, is_brief)
        self._launch = launcher_for(self.source.text, title_of(bound.layout), bound.device)

    def _zeros(self, *shape: int, dtype: torch.dtype = torch.int64) -> Tensor:
        return torch.zeros(shape, dtype=dtype, device=self._bound.device)

    def _rows(self, path: str) -> Tensor:
        """Returns a field's state as [seeds, entries]. torch indexes only signed types."""
        rows = self._bound.state(path).view(self._bound.seeds, -1)
        return rows.view(SIGNED.get(rows.dtype, rows.dtype))

    def run(self, argument: int, queue: Tensor | None = None) -> Tensor:
        """Returns the result of each seed of the queue, which by default has them all.

        It waits for the GPU only if the code has checks.
        """
        queue = torch.arange(self._bound.seeds, device=self._bound.device) if queue is None else queue
        results, faults = self._zeros(2, len(queue))
        words = [len(queue), argument, *(x.data_ptr() for x in (queue, results, faults))]
        tensors = {}
        for path, (place, kind) in self.source.tensors.items():
            if path not in self._bound.buffers:
                dtype = getattr(torch, kind.removesuffix("_t"))
                tensors[path] = self._zeros(self._bound.layout.fields[path].size, len(queue), dtype=dtype)
            elif place is Place.COALESCED:
                tensors[path] = self._rows(path)[queue].T.contiguous()
            else:
                tensors[path] = self._bound.state(path)
            words += [tensors[path].data_ptr(), tensors[path].stride(0)]
        self._launch(np.array(words, np.uint64), len(queue))
        for path, (place, _) in self.source.tensors.items():
            if place is Place.COALESCED and path in self.source.written and path in self._bound.buffers:
                self._rows(path)[queue] = tensors[path].T
        if self.source.program.faults and (fault := int(faults.max())):
            raise fault_of(self.source.program, fault)
        return results
