"""Whether pyproject.toml tells the truth: its lower bounds work, and it resolves on other platforms.

It needs uv, downloads the old versions, and installs the latest commit by its git URL.
The other platforms are only resolved, and nothing runs there.
"""

import argparse
import re
import subprocess
import sys
import tempfile
import tomllib
from pathlib import Path

ROOT = Path(__file__).parents[1]
PLATFORMS = ("aarch64-manylinux_2_28", "aarch64-apple-darwin", "x86_64-pc-windows-msvc")
EXTRAS = ("box2d", "cuda", "gymnasium", "joblib", "mujoco", "optuna", "submitit")
UV = (sys.executable, "-m", "uv")
COMMANDS = (
    "train env.id=CartPole-v1 seeds=2 total_steps=3000 hydra.run.dir=voting",
    "train seeds=4 episodes.warmup=10 episodes.test=5 hydra.run.dir=paper",
    "train -m seeds=4 episodes.warmup=5 clustering.neurons=12,18 hydra.sweep.dir=sweep",
    "train experiment=network env=cartpole_v1 seeds=2 total_steps=2000 hydra.run.dir=network",
    "evaluate run=voting episodes=2 record=1",
    "report voting paper --out both",
    "export run=voting steps=50",
    "export run=paper format=verilog design=serial steps=50",
)


def resolve() -> None:
    for platform in PLATFORMS:
        extras = (f"--extra={extra}" for extra in EXTRAS)
        wheels = ("--only-binary=:all:", "--no-binary=antlr4-python3-runtime")
        command = [
            *UV,
            "pip",
            "compile",
            "-q",
            "pyproject.toml",
            *extras,
            *wheels,
            f"--python-platform={platform}",
        ]
        found = subprocess.check_output(command, cwd=ROOT, text=True)
        print(
            f"{platform}: {found.count('==')} packages, {'with' if 'box2d==' in found else 'without'} Box2D"
        )


def try_lower_bounds() -> None:
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    wanted = [*project["dependencies"], *project["optional-dependencies"]["gymnasium"]]
    lowest = [re.sub(r">=([\w.]+)(,<[\w.]+)?", r"==\1", requirement, count=1) for requirement in wanted]
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run([*UV, "venv", "-q", "--python", sys.executable, "venv"], cwd=folder, check=True)
        subprocess.run(
            [*UV, "pip", "install", "-q", "--no-cache", "--python", "venv", f"git+{ROOT.as_uri()}", *lowest],
            cwd=folder,
            check=True,
        )
        for command in COMMANDS:
            subprocess.run([Path(folder, "venv/bin/ttnn"), *command.split()], cwd=folder, check=True)
    print("These lower bounds train, sweep, evaluate, report and export:", *lowest)


if __name__ == "__main__":
    checks = {"platforms": resolve, "bounds": try_lower_bounds}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=checks)
    only = parser.parse_args().only
    for name in [only] if only else checks:
        checks[name]()
