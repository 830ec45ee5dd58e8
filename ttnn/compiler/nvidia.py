"""NVIDIA's compiler and driver, through its own Python bindings. No toolkit is needed."""

import contextlib
import ctypes
import functools
import importlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import torch

from ttnn.compiler.cache import cached
from ttnn.errors import CannotRun, one_line, show

NEEDS = "A GPU needs a recent NVIDIA driver, a CUDA build of torch, and the package cuda-bindings"
BLOCK = 32  # threads: one warp, so that a finished warp makes room for another at once


def _library(name: str) -> Any:
    try:
        return importlib.import_module(f"cuda.{name}")
    except ImportError as error:
        raise CannotRun(f"{one_line(error)}. {NEEDS}") from None


@functools.cache
def _nvrtc() -> Any:
    """NVRTC 13.0 finds its builtins only if they are loaded already, and torch may not have loaded them."""
    nvrtc = _library("bindings.nvrtc")
    _call(nvrtc.nvrtcVersion)
    if path := _library("pathfinder").load_nvidia_dynamic_lib("nvrtc").abs_path:
        for builtins in Path(path).parent.glob("libnvrtc-builtins.so.*"):
            ctypes.CDLL(str(builtins))
    return nvrtc


def _call(function: Any, *arguments: Any) -> Any:
    """Each function returns its status and then its results."""
    try:
        status, *results = function(*arguments)
    except (RuntimeError, OSError) as error:  # its library is not there
        raise CannotRun(f"{show(one_line(error))}. {NEEDS}") from None
    if status != 0:
        raise CannotRun(f"{function.__name__} failed with {status.name}")
    return results[0] if len(results) == 1 else results


class Built(NamedTuple):
    cubin: bytes  # empty if only PTX was asked for
    ptx: bytes
    log: str  # with the registers and the spills that the assembler reports


def build(text: str, architecture: str, *more: str) -> Built:
    """Compiles CUDA C, which needs no GPU.

    architecture: such as sm_80, or compute_80 for PTX alone. more: further options.
    """
    nvrtc = _nvrtc()
    program = _call(nvrtc.nvrtcCreateProgram, text.encode(), b"kernel.cu", 0, [], [])

    def fetched(what: str) -> bytes:
        content = bytearray(_call(getattr(nvrtc, f"nvrtcGet{what}Size"), program))
        if content:
            _call(getattr(nvrtc, f"nvrtcGet{what}"), program, content)
        return bytes(content)

    try:
        options = [f"--gpu-architecture={architecture}".encode(), b"--fmad=false", b"--ptxas-options=-v"]
        options += [option.encode() for option in more]
        if tuple(_call(nvrtc.nvrtcVersion)) >= (12, 9):
            options.append(b"--no-cache")  # we have our own, and a hit in the driver's leaves the log empty
        (status,) = nvrtc.nvrtcCompileProgram(program, len(options), options)
        log = fetched("ProgramLog").decode(errors="replace").rstrip("\0")
        if status != 0:
            raise CannotRun(f"NVRTC failed with {status.name}: {show(log)}")
        return Built(fetched("CUBIN"), fetched("PTX"), log)
    finally:
        nvrtc.nvrtcDestroyProgram(program)


def _image(text: str, title: str, capability: int) -> bytes:
    """For a GPU that is newer than NVRTC it is PTX, which the driver compiles."""
    nvrtc = _nvrtc()
    known = [x for x in _call(nvrtc.nvrtcGetSupportedArchs) if x <= capability]
    if not known:
        raise CannotRun(f"this NVRTC does not compile for a GPU of compute capability {capability / 10}")
    architecture = f"sm_{capability}" if capability in known else f"compute_{max(known)}"

    def image() -> bytes:
        built = build(text, architecture)
        return built.cubin or built.ptx

    return cached(f"{title} for {architecture}", (text, architecture, _call(nvrtc.nvrtcVersion)), image)


@functools.cache
def _context(index: int) -> tuple[Any, int]:
    """The GPU's primary context, which torch uses too, and its compute capability."""
    driver = _library("bindings.driver")
    _call(driver.cuInit, 0)
    device = _call(driver.cuDeviceGet, index)
    kinds = driver.CUdevice_attribute
    major = _call(driver.cuDeviceGetAttribute, kinds.CU_DEVICE_ATTRIBUTE_COMPUTE_CAPABILITY_MAJOR, device)
    minor = _call(driver.cuDeviceGetAttribute, kinds.CU_DEVICE_ATTRIBUTE_COMPUTE_CAPABILITY_MINOR, device)
    return _call(driver.cuDevicePrimaryCtxRetain, device), 10 * major + minor


@contextlib.contextmanager
def _on(index: int) -> Iterator[Any]:
    driver = _library("bindings.driver")
    _call(driver.cuCtxPushCurrent, _context(index)[0])
    try:
        yield driver
    finally:
        driver.cuCtxPopCurrent()


@functools.cache
def launcher(text: str, title: str, index: int) -> Callable[[np.ndarray, int], None]:
    """Makes a function of the kernel's parameter and the threads, which launches it on torch's stream."""
    image = np.frombuffer(_image(text, title, _context(index)[1]), np.uint8)
    with _on(index) as driver:
        function = _call(
            driver.cuModuleGetFunction, _call(driver.cuModuleLoadData, image.ctypes.data), b"run"
        )

    def launch(words: np.ndarray, threads: int) -> None:
        parameters = np.array([words.ctypes.data], np.uint64)
        stream = torch.cuda.current_stream(index).cuda_stream
        sizes = (-(-threads // BLOCK), 1, 1, BLOCK, 1, 1)
        with _on(index) as driver:
            _call(driver.cuLaunchKernel, function, *sizes, 0, stream, parameters.ctypes.data, 0)

    return launch
