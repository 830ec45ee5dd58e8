"""Turns LLVM IR into code for this processor, through llvmlite."""

import functools
import os
from typing import Any

from llvmlite import binding

SPEED_LEVEL = 2


def processor() -> tuple[str, str]:
    """Returns its name and its features. TTNN_CPU names another in LLVM's terms, such as x86-64-v3."""
    if name := os.environ.get("TTNN_CPU"):
        return name, ""
    return binding.get_host_cpu_name(), binding.get_host_cpu_features().flatten()


def has_avx512() -> bool:
    name, features = processor()
    return "+avx512f" in features or "avx512" in name


def target() -> tuple[str, ...]:
    """Returns all that machine code depends on, apart from its source."""
    return binding.get_process_triple(), *processor(), *map(str, binding.llvm_version_info)


@functools.cache
def _initialise() -> None:
    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    if binding.get_process_triple().startswith("x86"):
        binding.set_option("", "-x86-cmov-converter=false")  # a branch on a weight is often mispredicted


def machine() -> Any:
    _initialise()
    name, features = processor()
    found = binding.Target.from_triple(binding.get_process_triple())
    relocation = "default"
    if found.name.startswith("x86"):
        relocation = "static"
        features = ",".join(filter(None, (features, "-prefer-256-bit")))
    elif found.name.startswith("ppc"):
        relocation = "pic"
    return found.create_target_machine(name, features, SPEED_LEVEL, relocation, "jitdefault", jit=True)


def optimised(text: str) -> Any:
    """No operation has a fast-math flag, so LLVM neither reorders floats nor fuses a multiply and an add."""
    processor = machine()
    module = binding.parse_assembly(text)
    module.triple = processor.triple
    module.data_layout = str(processor.target_data)
    module.verify()
    tuning = binding.create_pipeline_tuning_options(SPEED_LEVEL)
    tuning.loop_vectorization = True
    tuning.slp_vectorization = True
    tuning.loop_interleaving = False
    passes = binding.create_pass_builder(processor, tuning)
    passes.getModulePassManager().run(module, passes)
    return module


def object_code(text: str) -> bytes:
    return machine().emit_object(optimised(text))


@functools.cache
def loaded(code: bytes) -> Any:
    """Each program has an engine of its own, so no two of them share a symbol."""
    engine = binding.create_mcjit_compiler(binding.parse_assembly(""), machine())
    engine.add_object_file(binding.ObjectFileRef.from_data(code))
    engine.finalize_object()
    return engine
