"""Compiling the kernel for a GPU that is not there, to read its code and the compiler's report."""

import re
import subprocess
import tempfile
from pathlib import Path
from typing import Any, NamedTuple

import triton
from triton.backends.compiler import GPUTarget
from triton.compiler import ASTSource, make_backend
from triton.runtime.jit import create_function_from_signature

from ttnn.engines.gpu.engine import OPTIONS
from ttnn.engines.gpu.kernel import play


class Usage(NamedTuple):
    registers: int  # of a thread
    spilled_bytes: int


def assembly(arguments: dict[str, Any], capability: int) -> dict[str, Any]:
    """The PTX and the cubin, specialised as a launch with the engine's `arguments` would have them."""
    target = GPUTarget("cuda", capability, 32)
    backend = make_backend(target)
    bind = create_function_from_signature(play.signature, play.params, backend)
    options, *source = play._pack_args(backend, OPTIONS, *bind(**arguments, **OPTIONS))
    return dict(triton.compile(ASTSource(play, *source), target=target, options=options.__dict__).asm)


def usage(ptx: str) -> Usage:
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "kernel.ptx").write_text(ptx)
        target = re.findall(r"\.target (\w+)", ptx)[0]
        command = [triton.knobs.nvidia.ptxas.path, "-v", "--fmad=false", f"--gpu-name={target}", "kernel.ptx"]
        report = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=True).stderr
    registers, spilled = (
        re.findall(r"Used (\d+) reg", report),
        re.findall(r"(\d+) bytes spill stores", report),
    )
    return Usage(int(registers[0]), sum(map(int, spilled)))
