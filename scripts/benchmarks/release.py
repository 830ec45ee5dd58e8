"""This checkout beside the latest release, from git. Each side is a process with an empty cache."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks.measuring import in_turns

RELEASE, ROOT = "a943133", Path(__file__).parents[2]
TWIN = "env=cartpole_v1 seeds=4 episodes.warmup=150 episodes.test=50"
CASES = {
    "the voting agent on CartPole-v1": "env.id=CartPole-v1 seeds=1 total_steps=3e4",
    "the voting agent on the CartPole twin": f"experiment=general {TWIN}",
    "the same on the Acrobot twin": "experiment=general env=acrobot_v1 seeds=4 episodes.warmup=200",
    "`voting_basic` on the CartPole twin": f"experiment=general agent=voting_basic {TWIN}",
    "`device` on the CartPole twin": f"experiment=device {TWIN}",
    "`sv1`": "experiment=sv1 seeds=1024",
    "`sv2`": "experiment=sv2 seeds=128",
    "`sv3`": "experiment=sv3 seeds=128",
    "`sv2_previous_action`": "experiment=sv2_previous_action seeds=128",
    "`sv2_explore`": "experiment=sv2_explore seeds=32 episodes.warmup=300",
    "`sv3_explore`": "experiment=sv3_explore seeds=32 episodes.warmup=300",
    "the hand-set agent": "agent=optimal seeds=64",
    "Q-learning": "agent=qlearning seeds=128",
    "`cartpole_v1`": "experiment=cartpole_v1 seeds=32",
    "`gymnasium`": "experiment=gymnasium seeds=2",
    "`acrobot`": "experiment=acrobot seeds=1 episodes.warmup=10 episodes.test=10",
    "`mountaincar`": "experiment=mountaincar seeds=1 episodes.warmup=100",
}
# For each line of keys, it prints the seconds to get ready, and the steps a second after that.
SERVER = """
import sys, time
from ttnn.config.presets import compose
from ttnn.runs.run import Run
for line in sys.stdin:
    config, start = compose("threads=1", "device=cpu", *line.split()), time.perf_counter()
    run = Run(config)
    print(time.perf_counter() - start, int(run.finish().episodes.steps.sum()) / run.seconds, flush=True)
"""


def _asked(server: subprocess.Popen, keys: str) -> list[float]:
    assert server.stdin and server.stdout
    print(keys, file=server.stdin, flush=True)
    return [float(word) for word in server.stdout.readline().split()]


def _server(package: Path, cache: str) -> subprocess.Popen:
    variables = os.environ | {"NUMBA_CACHE_DIR": cache}
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    return subprocess.Popen([sys.executable, "-c", SERVER], cwd=package, env=variables, text=True, **pipes)  # type: ignore[call-overload]


def table() -> list[list[str]]:
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "-C", ROOT, "archive", RELEASE])
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
        with _server(Path(folder), f"{folder}/then") as then, _server(ROOT, f"{folder}/now") as now:
            before, after = (_asked(server, next(iter(CASES.values())))[0] for server in (then, now))
            rows = [
                [
                    "getting ready for a first voting run",
                    f"{before:.1f} s",
                    f"{after:.1f} s",
                    f"{after / before:.2f}",
                ]
            ]
            for label, keys in CASES.items():
                sides = {
                    "then": lambda keys=keys: _asked(then, keys)[1],
                    "now": lambda keys=keys: _asked(now, keys)[1],
                }
                before, after = in_turns(sides, 9).values()
                rows.append([label, f"{before:,.0f}", f"{after:,.0f}", f"{after / before:.2f}"])
    return [["steps a second on one thread", RELEASE, "now", "ratio"], *rows]
