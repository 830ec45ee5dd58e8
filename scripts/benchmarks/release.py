"""This checkout beside the latest release, from git. Each side is a process with an empty cache.

That release needs numba. RELEASE_PYTHON may name an interpreter that has it.
"""

import os
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

RELEASE, ROOT = "491c217", Path(__file__).parents[2]
TWIN = "env=cartpole_v1 seeds=4 episodes.warmup=150 episodes.test=50"
CASES = {
    "`sv2`": "experiment=sv2 seeds=512",
    "`sv1`": "experiment=sv1 seeds=512",
    "`sv3`": "experiment=sv3 seeds=512",
    "the hand-set agent": "agent=optimal seeds=256 episodes.warmup=30",
    "`sv1` with search": "experiment=sv1 clustering.neurons=8 clustering.search=1/128 seeds=64",
    "Q-learning": "agent=qlearning seeds=64",
    "`sv2_explore`": "experiment=sv2_explore seeds=32 episodes.warmup=200",
    "the critic on the CartPole twin": "experiment=cartpole_v1 seeds=16",
    "the same on the Acrobot twin": "experiment=acrobot env=acrobot_v1 seeds=64",
    "the same on the MountainCar twin": "experiment=mountaincar env=mountaincar_v0 seeds=64",
    "the voting agent on the CartPole twin": f"experiment=general {TWIN}",
    "the same on CartPole-v1": "env.id=CartPole-v1 seeds=1 total_steps=3e4",
    "`ExponentialFade`": "agent._target_=exponential_fade.ExponentialFade seeds=16",
    "`LeakyResponse`": "agent._target_=responses.LeakyResponse seeds=64 episodes.warmup=20",
    "`SpikeJitter`": "agent._target_=faulty_hardware.SpikeJitter seeds=64 episodes.warmup=40",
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


def _server(python: str, package: Path, cache: str) -> subprocess.Popen:
    variables = os.environ | dict.fromkeys(("NUMBA_CACHE_DIR", "TTNN_CACHE_DIR"), cache)
    if processor := os.environ.get("TTNN_CPU"):
        variables |= {"NUMBA_CPU_NAME": processor, "NUMBA_CPU_FEATURES": ""}
    variables["PYTHONPATH"] = str(package / "examples")
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    return subprocess.Popen([python, "-c", SERVER], cwd=package, env=variables, text=True, **pipes)  # type: ignore[call-overload]


def table() -> list[list[str]]:
    rows = [["million steps/s on one thread", RELEASE, "now", "median ratio", "compiling now, s"]]
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "-C", ROOT, "archive", RELEASE])
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
        with (
            _server(os.environ.get("RELEASE_PYTHON", sys.executable), Path(folder), f"{folder}/then") as then,
            _server(sys.executable, ROOT, f"{folder}/now") as now,
        ):
            for label, keys in CASES.items():
                turns = [(_asked(then, keys), _asked(now, keys)) for _ in range(5)]
                before, after = ([turn[side][1] / 1e6 for turn in turns] for side in (0, 1))
                ratio = statistics.median(new / old for old, new in zip(before, after, strict=True))
                rows.append(
                    [
                        label,
                        f"{max(before):.3g}",
                        f"{max(after):.3g}",
                        f"{ratio:.2f}",
                        f"{turns[0][1][0]:.1f}",
                    ]
                )
    return rows
