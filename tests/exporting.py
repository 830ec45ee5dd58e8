"""Building and checking exports, for several test files."""

import copy
import ctypes
import re
import subprocess
import tempfile
from pathlib import Path

import numpy as np
import pytest

import ttnn
from ttnn.export.job import export
from ttnn.export.source import Source
from ttnn.spaces.interface import Interface, Number

needs_c, needs_verilog = pytest.mark.needs("cc", "make"), pytest.mark.needs("iverilog", "make")
STRICT = "CFLAGS=-std=c99 -O1 -Wall -Wextra -Wconversion -Wshadow -pedantic -Werror"
RUNS = {
    "tlearning": "experiment=sv2",
    "optimal": "agent=optimal",
    "critic": "experiment=cartpole_v1",
    "voting": "experiment=general env=cartpole_v1",
    "device": "experiment=device env=cartpole_v1",
}


def make(folder, *targets):
    return subprocess.run(["make", "-s", "-C", folder, *targets], capture_output=True, text=True)


def passes(folder, *targets):
    done = make(folder, *targets)
    assert done.returncode == 0 and "PASS" in done.stdout, done.stdout + done.stderr


def source_of(agent, untrained, steps, variables=4, **more):
    flat = Interface.flat(tuple(Number(f"x{i}") for i in range(variables)), agent.head_sizes)
    spaces, agent.interface, untrained.interface = getattr(agent, "spaces", flat), None, None
    return Source(agent, untrained, "x", "a test", spaces.numbers, spaces.actions, steps, **more)


def check(target, agent, env, episodes, steps, *targets, **more):
    """Trains it for so many episodes, exports it, and makes the targets."""
    untrained = copy.deepcopy(agent)
    if episodes:
        ttnn.make_engine(agent, env).advance(episodes)
    with tempfile.TemporaryDirectory() as folder:
        for name, text in target.files(source_of(agent, untrained, steps, **more)).items():
            if "/" not in name:
                Path(folder, name).write_text(text, "utf-8")
        passes(folder, *targets)


def survivors(folder, changes, *targets):
    """The changes that `make test` does not notice. Each is a file, a pattern, and what replaces that."""
    passes(folder, *targets)
    found = []
    for file, pattern, replacement in changes:
        text = (folder / file).read_text()
        changed, count = re.subn(pattern, replacement, text, count=1)
        assert count, pattern
        (folder / file).write_text(changed)
        done = make(folder, *targets)
        if not (done.returncode and "FAIL" in done.stdout and "PASS" not in done.stdout):
            found.append(pattern)
        (folder / file).write_text(text)
    return found


WRITER = ctypes.CFUNCTYPE(ctypes.c_bool, ctypes.c_void_p, ctypes.c_void_p, ctypes.c_size_t)


class InC:
    def __init__(self, run, folder, **keys):
        export(Path(run), {"steps": 1, **keys}, folder)
        subprocess.run(
            ["cc", "-O1", "-shared", "-fPIC", "-o", "agent.so", "ttnn_agent.c"], cwd=folder, check=True
        )
        self.library, self.state = ctypes.CDLL(str(folder / "agent.so")), ctypes.create_string_buffer(2**22)
        self.library.ttnn_init(self.state)

    def act(self, seen):
        return self.library.ttnn_act(self.state, np.array(seen, float).tobytes())

    def learn(self, seen, reward, terminated, truncated):
        self.library.ttnn_learn(
            self.state, np.array(seen, float).tobytes(), ctypes.c_double(reward), terminated, truncated
        )

    def status(self):
        return self.library.ttnn_status(self.state)

    def save(self):
        parts = []
        self.library.ttnn_save(
            self.state, WRITER(lambda _, at, count: not parts.append(ctypes.string_at(at, count))), None
        )
        return b"".join(parts)

    def load(self, content):
        self.library.ttnn_load.restype = ctypes.c_bool
        return self.library.ttnn_load(self.state, content, ctypes.c_size_t(len(content)))


def number(pattern, text):
    return float(re.findall(pattern, text)[-1])
