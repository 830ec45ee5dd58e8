import concurrent.futures
import os
import shutil
import time

import pytest
from support import ROOT, python

from ttnn.compiler import jit
from ttnn.compiler.cache import cached
from ttnn.config.presets import compose
from ttnn.runs.run import Run

PROBE = """
from ttnn.compiler import cpu
from ttnn.envs.mountaincar import Probe
from ttnn.compiler.fields import Layout
print("gives", cpu.Runner(Layout(Probe()), {}, {}).run(0, 1, 0))
"""
BEFORE = """
import logging, resource, sys
logging.basicConfig(level=logging.INFO, stream=sys.stdout)
if sys.argv[1:]:
    resource.setrlimit(resource.RLIMIT_FSIZE, (500, 500))
"""


@pytest.mark.slow
def test_the_cache_loads_only_its_own_code_and_mends_itself(tmp_path):
    package = shutil.copytree(ROOT / "ttnn", tmp_path / "ttnn", ignore=shutil.ignore_patterns("__pycache__"))

    def run(*arguments, **more):
        variables = os.environ | {"TTNN_CACHE_DIR": "cache", "PYTHONDONTWRITEBYTECODE": "1"} | more
        printed = python("-c", BEFORE + PROBE, *arguments, cwd=tmp_path, env=variables).stdout
        return int(printed.split()[-1]), "Compiling" in printed

    def append(name, text):
        (package / name).write_text((package / name).read_text() + text)

    answer = "\nfrom ttnn.compiler.primitives import ANSWER\nfrom ttnn.compiler.fields import Part\n"
    append("compiler/primitives.py", "\nANSWER = 1\n")
    append(
        "envs/mountaincar.py",
        f"{answer}class Probe(Part):\n  def run(self, x):\n    'A comment.'\n    return ANSWER\n",
    )
    assert run() == (1, True)
    for path in package.rglob(
        "envs/mountaincar.py"
    ):  # code that is not reached, lines that move, and a comment
        path.write_text("def unused(): pass\n" + path.read_text().replace("A comment.", "Another."))
    assert run() == (1, False)
    (old,) = (tmp_path / "cache").rglob("*.code")
    append("compiler/primitives.py", "ANSWER = 2\n")  # an upgrade of another file, first run on a full disk
    assert [run("full"), run()] == [(2, True), (2, True)]
    (entry,) = set((tmp_path / "cache").rglob("*.code")) - {old}
    entry.write_bytes(old.read_bytes())
    assert [run(), run(TTNN_CPU="generic"), run()] == [(2, True), (2, True), (2, False)]


def test_a_damaged_entry_is_replaced(tmp_path, monkeypatch):
    monkeypatch.setenv("TTNN_CACHE_DIR", str(tmp_path))
    builds = iter(range(9))

    def build():
        return b"code number %d" % next(builds) * 20

    assert cached("it", "key", build) == cached("it", "key", build) != cached("it", "other", build)
    for number, damage in enumerate((lambda x: x[:100], lambda x: b"", lambda x: x[:-9] + b"?" + x[-8:]), 2):
        for entry in tmp_path.rglob("*.code"):
            entry.write_bytes(damage(entry.read_bytes()))
        assert cached("it", "key", build) == cached("it", "key", build) == b"code number %d" % number * 20


def _slowly_built(marks):
    def build():
        with marks.open("a") as file:
            file.write("built")
        time.sleep(0.5)
        return b"code"

    return cached("it", "key", build)


def test_of_several_processes_only_one_compiles(tmp_path, monkeypatch):
    monkeypatch.setenv("TTNN_CACHE_DIR", str(tmp_path))
    with concurrent.futures.ProcessPoolExecutor(3) as pool:
        assert list(pool.map(_slowly_built, [tmp_path / "marks"] * 3)) == [b"code"] * 3
    assert (tmp_path / "marks").read_text() == "built"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("base", "changes"),
    [
        ("experiment=general env=cartpole_v1", "agent.rule.horizon=9 agent.memory=false agent.hashing=false"),
        (
            "experiment=general env=cartpole_v1",
            "agent=voting_basic agent.columns=5 env.integrator=semi_implicit",
        ),
        (
            "experiment=cartpole_v1",
            "agent.initial_value=30000 agent.gain=2 env.force=3",
        ),
        (
            "agent=qlearning",
            "agent.alpha=1 episodes.warmup=0 clustering.threshold=7 reinforcement.reward.window=9",
        ),
        ("experiment=sv2", "env.force=3 env.reward=2 clustering.capture=1/8"),
        ("experiment=sv1 clustering.search=1/128", "clustering.search=1/16 env.angle_unit=radians"),
        (
            "agent._target_=exponential_fade.ExponentialFade",
            "agent.steepness=1 encoder.edges.angle=[-5,-2,0,2,5]",
        ),
    ],
)
def test_a_setting_causes_no_new_compilation(base, changes):
    def loaded(keys):
        Run(compose("seeds=4", "device=cpu", *keys.split())).engine.advance(1)
        return jit.loaded.cache_info().misses

    assert loaded(base) == loaded(f"{base} {changes}")


@pytest.mark.slow
def test_a_run_has_the_same_bits_whichever_processes_filled_the_cache(tmp_path):
    script = """
import sys, ttnn
for keys in sys.argv[1:]:
    print(ttnn.train("seeds=4", "total_steps=2000", "threads=1", *keys.split()).steps.tolist())
"""
    # Each pair differs only in a number that is compiled in.
    jobs = [f"experiment={x} env=cartpole_v1" for x in ("general", "device")]
    jobs += [f"agent=qlearning env={x}" for x in ("cartpole_v1", "cartpole_paper")]
    place = {"env": os.environ | {"TTNN_CACHE_DIR": str(tmp_path / "cache")}, "cwd": tmp_path}
    alone = [python("-c", script, *jobs[first::2], **place).stdout.splitlines() for first in (0, 1)]
    together = python("-c", script, *jobs, **place).stdout.splitlines()
    assert [together[0::2], together[1::2]] == alone


def test_code_for_another_system_is_not_loaded(monkeypatch):
    here = jit.target()
    monkeypatch.setattr(jit.binding, "get_process_triple", lambda: "x86_64-pc-windows-msvc")
    assert jit.target() != here
