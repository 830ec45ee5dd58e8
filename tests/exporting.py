"""Building and checking exports, for several test files."""

import copy
import re
import subprocess
import tempfile
from pathlib import Path

import pytest

import ttnn
from ttnn.export.filling import Source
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
