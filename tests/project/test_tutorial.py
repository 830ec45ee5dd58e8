import os
import re
import runpy
import shlex
import signal
import subprocess
import sys
import time
from pathlib import Path

import nbformat
import pytest
from exporting import needs_c
from nbclient import NotebookClient
from PIL import Image
from support import ROOT, assert_same_run, blocks, python

from ttnn.cli.help import COMMANDS
from ttnn.runs.checkpoint import NAME, Checkpoint

SHORT = {"train": ["episodes.warmup=20", "episodes.test=2"], "export": ["steps=9"]}


RULE, TASK, SCRIPT, AGENT = blocks("docs/tutorial.md", "python")


SHORT_SCRIPT = SCRIPT.replace('"seeds=4"', f'"seeds=4", *{SHORT["train"]}')


# Scripts and other people's programs, and the command that test_claims.py runs.
ELSEWHERE = r"\.venv/|scripts/(test|setup|check_gpu)|tensorboard|python -m pip|\S+ reproduce"


SMALLER = {
    "python -m ttnn": "ttnn",
    "evaluation.every=10_000": "evaluation.every=200",
    "control env.id=Pendulum-v1": "control env.id=Pendulum-v1 total_steps=400",
    "seed=375 out": "seed=376 out",
    "DIR": "outputs/first",
    "total_steps=1e6": "total_steps=100",
    "total_steps=1e5": "total_steps=100",
    "n_jobs=3": "n_jobs=1",
    "n_trials=10": "n_trials=2",
    "1000000,50000": "1000000,500000",
    "submitit_slurm": "submitit_local",
    "hydra.launcher.max_num_timeout=3": "",
}


def run_shortened(cli, line, *more):
    _, command, *keys = shlex.split(line, comments=True)
    cli(command, *keys, *SHORT.get(command, []), *(more if command == "train" else []))


def write_script(source):
    (path := Path("script.py").resolve()).write_text(source)
    return path


def write_modules(folder):
    (folder / "my_rules.py").write_text(RULE, "utf-8")
    (folder / "my_tasks.py").write_text(TASK, "utf-8")
    (folder / "my_agents.py").write_text(AGENT, "utf-8")


@pytest.mark.slow
def test_the_tutorial(cli, tmp_path, monkeypatch, capsys):
    sys.modules.pop("my_rules", None)
    write_modules(tmp_path)
    for line in "".join(blocks("docs/tutorial.md", "sh")).splitlines():
        run_shortened(
            cli,
            line,
            *["seeds=3"] * ("Thermostat" not in line),
            *["seeds=2", "episodes.warmup=2"] * ("Greedy" in line),
        )
    monkeypatch.syspath_prepend(tmp_path)
    exec(SHORT_SCRIPT, {})
    assert capsys.readouterr().out.split()[-1] in ("1", "2")
    assert_same_run("outputs/room", "outputs/python")
    assert Image.open("outputs/watch/episode.gif").n_frames > 10


def commands_of(page):
    lines = "".join(blocks(page, "sh")).replace("\\\n", "").splitlines()
    return [line for line in lines if not re.match(ELSEWHERE, line)]


PAGES = ["README.md", *(f"docs/{x.name}" for x in sorted(ROOT.glob("docs/*.md")) if x.stem != "tutorial")]


PRINTED = {page: lines for page in PAGES if (lines := commands_of(page))}


PRINTED["--help"] = re.findall(r"^  (ttnn .*)", "\n".join(COMMANDS.values()), re.MULTILINE)


def test_the_printed_commands_are_found():
    assert PRINTED["--help"] and {"README.md", "docs/sweeps.md", "docs/export.md"} <= PRINTED.keys()
    assert sum(map(len, PRINTED.values())) > 12


@pytest.mark.slow
@needs_c
@pytest.mark.parametrize("page", PRINTED)
def test_the_commands_of_each_other_page(cli, page):
    lines = PRINTED[page]
    if page in ("README.md", "docs/changing.md"):
        sys.modules.pop("my_rules", None)
        Path("my_rules.py").write_text(blocks(page, "python")[0])
    if page == "docs/changing.md":
        runpy.run_path(str(write_script(blocks(page, "python")[1])))
    if any("DIR" in line or "outputs/first" in line for line in lines):
        keys = () if page == "--help" else ("experiment=general", "env=cartpole_v1")
        cli("train", *keys, "seeds=7", *SHORT["train"], "hydra.run.dir=outputs/first")
    for line in lines:
        for printed, smaller in SMALLER.items():
            line = line.replace(printed, smaller)
        if line.startswith("make "):
            subprocess.run(line.split(), check=True)
        elif "resume=" in line:
            cli(*shlex.split(line, comments=True)[1:])
        else:
            assert line.split()[0] in ("ttnn", "scripts/run"), line
            run_shortened(cli, line, "seeds=2", "episodes.warmup=1")


@pytest.mark.slow
@needs_c
def test_the_c_snippet_builds_and_runs(cli, trained):
    cli("export", f"run={trained('voting')}", "steps=9", "out=c")
    given = "double observation[4] = {0}, *next_observation = observation, reward = 1;"
    given += "int terminated = 0, truncated = 0;"
    (snippet,) = blocks("docs/export.md", "c")
    Path("c/mine.c").write_text(
        f'#include "ttnn_agent.h"\nint main(void) {{ {given}\n{snippet} return action >> 1; }}'
    )
    subprocess.run("cc -Werror mine.c ttnn_agent.c && ./a.out", cwd="c", shell=True, check=True)


@pytest.mark.slow
@needs_c
def test_the_page_on_control_leads_to_a_closed_loop_in_c():
    teaching, looping = blocks("docs/control.md", "python")
    exec(teaching.replace("teacher_steps=10_000", "teacher_steps=2000 report=false"), {})
    exec(looping, {})
    given = (
        "static ttnn_agent agent; int32_t observation[4] = {0}, *next_observation = observation, reward = 1;"
    )
    source = (
        '#include "ttnn_agent.h"\nint main(void) '
        f"{{ {given}\n{blocks('docs/control.md', 'c')[0]} return 0; }}"
    )
    (folder := Path("outputs/heater-c")).joinpath("mine.c").write_text(source)
    build = "cc -Werror -O1 -DTTNN_NO_FLOAT -I. ttnn_agent.c"
    command = f"{build} mine.c && ./a.out && {build} {ROOT}/examples/heater_loop.c && ./a.out"
    printed = subprocess.run(
        command, cwd=folder, shell=True, check=True, capture_output=True, text=True
    ).stdout
    cost, worst = map(int, re.findall(r": (\d+)", printed))
    assert cost < 300 and worst < 5000


@pytest.mark.slow
def test_the_notebook(tmp_path):
    notebook = nbformat.read(ROOT / "docs" / "tutorial.ipynb", 4)
    notebook.cells[1].source += '\nlength = ("episodes.warmup=10", "episodes.test=2")'
    NotebookClient(notebook, resources={"metadata": {"path": tmp_path}}).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    shown = [kind for output in outputs for kind in output.get("data", {})]
    assert shown.count("image/png") == 4 and "image/gif" in shown
    warnings = "".join(output.text for output in outputs if output.get("name") == "stderr").splitlines()
    # Runs that are shortened so much have no time to learn, and say so.
    assert [line for line in warnings if not re.search("still calibrating|no clear gain", line)] == []


@pytest.mark.slow
def test_from_a_wheel_outside_the_checkout(tmp_path):
    python("-m", "pip", "install", "--quiet", "--no-deps", "--target", tmp_path / "site", ROOT)
    write_modules(work := Path(tmp_path / "work").mkdir() or tmp_path / "work")
    options = {"cwd": work, "env": os.environ | {"PYTHONPATH": str(tmp_path / "site")}}
    assert python("-c", "import ttnn; print(ttnn.__file__)", **options).stdout.startswith(str(tmp_path))
    command, task = tmp_path / "site" / "bin" / "ttnn", "env.id=my_tasks:Thermostat"
    train = [command, "train", "experiment=general", task, "seeds=4", *SHORT["train"]]
    python(*train, "agent=network", "hydra.run.dir=typed", **options)
    python("-c", SHORT_SCRIPT, **options)
    assert_same_run(work / "typed", work / "outputs" / "python")
    python(command, "evaluate", "run=typed", task, "episodes=1", "record=1", "out=video", **options)
    assert Image.open(work / "video" / "episode.gif").n_frames == 100
    python(command, "export", "run=typed", "steps=9", **options)

    agent = "agent._target_=my_agents.Greedy"
    sweep = [*train, "-m", agent, "agent.rate=0.1,0.5", "episodes.warmup=60", "checkpoint.every_seconds=0"]
    python(*sweep, "hydra.sweep.dir=whole", **options)
    with subprocess.Popen([sys.executable, *sweep, "hydra.sweep.dir=cut"], **options) as job:
        while job.poll() is None and not (
            (work / "cut/1" / NAME).exists() and Checkpoint.read(work / "cut/1").played
        ):
            time.sleep(0.02)
        job.kill()
    assert job.returncode == -signal.SIGKILL and Checkpoint.read(work / "cut/1").played < 62
    python(command, "train", "resume=cut/1", task, agent, **options)
    assert_same_run(work / "cut/1", work / "whole/1")
