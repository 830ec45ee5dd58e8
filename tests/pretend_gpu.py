"""Plays runs through the real launch code and NVIDIA's bindings, on a stand-in for the driver's library.

usage: pretend_gpu.py CAPABILITY KEYS... It prints what the stand-in has seen of each run. Given a cubin, the
stand-in runs the host's build of the same source. For a capability that NVRTC lacks, it executes the PTX.
"""

import ctypes
import subprocess
import sys
import tempfile
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import ptx
import torch
from support import assert_same, played

from ttnn.compiler import cuda, nvidia
from ttnn.config.presets import compose
from ttnn.runs.run import Run

LIBRARY = """
void *(*look_up)(const char *);
int cuGetProcAddress_v2(const char *name, void **found, int version, unsigned long long flags, int *status)
{
    *found = look_up(name);
    if (status) *status = !*found;
    return 0;
}
"""
CONTEXT, STREAM, DEVICE, INVALID = 0xC0DE, 0x57EA, 3, 1
CUDA_MACHINE, MAJOR, MINOR = 190, 75, 76  # in an ELF header; and the driver's numbers of two attributes
WORD, INT, OUT = ctypes.c_void_p, ctypes.c_uint, ctypes.POINTER(ctypes.c_uint64)
OUT_INT = ctypes.POINTER(ctypes.c_int)


class Driver:
    def __init__(self, capability, folder):
        self.capability, self.folder = capability, Path(folder)
        self.contexts, self.modules, self.sources, self.seen, self.is_ready = [], [None], [], [], False
        signatures = {
            "cuInit": [INT],
            "cuDeviceGet": [OUT_INT, INT],
            "cuDeviceGetAttribute": [OUT_INT, INT, INT],
            "cuDevicePrimaryCtxRetain": [OUT, INT],
            "cuCtxPushCurrent": [WORD],
            "cuCtxPopCurrent": [WORD],
            "cuModuleLoadData": [OUT, WORD],
            "cuModuleGetFunction": [OUT, WORD, ctypes.c_char_p],
            "cuLaunchKernel": [WORD, *[INT] * 7, WORD, ctypes.POINTER(WORD), WORD],
        }
        self.functions = {
            name.encode(): ctypes.CFUNCTYPE(ctypes.c_int, *kinds)(self.reporting(getattr(self, name)))
            for name, kinds in signatures.items()
        }
        self.look_up = ctypes.CFUNCTYPE(WORD, ctypes.c_char_p)(
            lambda x: ctypes.cast(self.functions.get(x), WORD).value
        )
        command = [
            "cc",
            "-xc",
            "-",
            "-shared",
            "-fPIC",
            "-Wl,-soname,libcuda.so.1",
            "-o",
            self.folder / "libcuda.so.1",
        ]
        subprocess.run(command, input=LIBRARY, text=True, check=True)
        WORD.in_dll(ctypes.CDLL(str(self.folder / "libcuda.so.1")), "look_up").value = ctypes.cast(
            self.look_up, WORD
        ).value

    def reporting(self, function):
        def call(*arguments):
            try:
                function(*arguments)
            except Exception:
                sys.excepthook(*sys.exc_info())
                return INVALID
            return 0

        return call

    def cuInit(self, flags):
        self.is_ready = flags == 0

    def cuDeviceGet(self, device, index):
        assert self.is_ready and index == 1
        device[0] = DEVICE

    def cuDeviceGetAttribute(self, value, attribute, device):
        assert device == DEVICE
        value[0] = {MAJOR: self.capability // 10, MINOR: self.capability % 10}[attribute]

    def cuDevicePrimaryCtxRetain(self, context, device):
        assert device == DEVICE
        context[0] = CONTEXT

    def cuCtxPushCurrent(self, context):
        self.contexts.append(context)

    def cuCtxPopCurrent(self, _):
        self.contexts.pop()

    def cuModuleLoadData(self, module, image):
        assert self.contexts == [CONTEXT]
        header = ctypes.string_at(image, 20)
        is_cubin = header[:4] == b"\x7fELF"
        assert not is_cubin or header[18] == CUDA_MACHINE
        code = (
            cuda.host_library(self.sources[-1], "")
            if is_cubin
            else ptx.as_host_library(ctypes.string_at(image).decode())
        )
        (path := self.folder / f"{len(self.modules)}.so").write_bytes(code)
        module[0] = len(self.modules)
        self.modules.append((is_cubin, ctypes.CDLL(str(path)).run))

    def cuModuleGetFunction(self, function, module, name):
        assert self.contexts == [CONTEXT] and name == b"run"
        function[0] = module

    def cuLaunchKernel(self, function, blocks, *others):
        rows, layers, threads, height, depth, shared, stream, parameters, extra = others
        assert self.contexts == [CONTEXT] and (stream, shared, extra) == (STREAM, 0, None)
        seeds, (is_cubin, run) = ctypes.c_int64.from_address(parameters[0]).value, self.modules[function]
        assert rows == layers == height == depth == 1 and threads % 32 == 0 < threads <= 1024
        assert (blocks - 1) * threads < seeds <= blocks * threads
        sizes = [blocks * threads] if is_cubin else [blocks, threads]
        run(WORD(parameters[0]), *map(ctypes.c_int64, sizes))
        self.seen.append("cubin" if is_cubin else "ptx")


def main(capability, *runs):
    def launcher(text, title):
        driver.sources.append(text)
        return nvidia.launcher(text, title, 1)

    with tempfile.TemporaryDirectory() as folder:
        driver = Driver(int(capability), folder)
        cuda._on_host = launcher  # the tensors are in the host's memory, where the stand-in can reach them
        torch.cuda.current_stream = lambda index: SimpleNamespace(cuda_stream=STREAM * index)
        for keys in runs:
            run, driver.seen = Run(compose("engine=torch", "seeds=35", *keys.split())), []
            expected = played((run.agent, run.env), "cpu")
            assert_same(played((run.agent, run.env), "cuda"), expected)
            print(keys, *np.unique(driver.seen), len(driver.seen), not driver.contexts, sep=";")


if __name__ == "__main__":
    main(*sys.argv[1:])
