import runpy
from pathlib import Path

import torch
from support import ROOT, SMALL, blocks

import ttnn
from ttnn.compiler.binding import describe
from ttnn.config.presets import compose
from ttnn.runs.run import Run


def run_example(page, index):
    names = {}
    exec(blocks(page, "python")[index], names)
    return names


def test_the_readme_example_learns():
    assert run_example("README.md", 1)["episodes"].steps[:, -1].float().mean() > 4000


def test_the_agent_learns_in_a_users_own_loop(capsys):
    run_example("docs/library.md", 0)
    steps = [int(line.split()[1]) for line in capsys.readouterr().out.splitlines()]
    assert sum(steps[-5:]) / 5 > 300  # random pushes last about 22 steps


def test_the_critic_of_the_docs_is_the_preset_in_radians():
    agent, preset = run_example("docs/library.md", 1)["agent"], compose("experiment=cartpole_v1")
    assert describe(agent).numbers == describe(Run(preset).agent).numbers


def test_the_columns_alone_learn():
    torch.manual_seed(0)
    assert run_example("docs/library.md", 2)["correct"].float().mean() > 0.9


def test_the_example_experiment_file_runs(cli):
    Path("mine/experiment").mkdir(parents=True)
    Path("mine/experiment/fine.yaml").write_text(blocks("docs/config.md", "yaml")[0])
    cli("train", "--config-dir", "mine", "experiment=fine", *SMALL, "hydra.run.dir=a")
    assert ttnn.load_agent("a").clustering.weights.shape == (6, (8 + 2) + (3 + 2), 8 * 3)


def test_the_docs_have_every_config_key_and_public_name():
    script = runpy.run_path(str(ROOT / "scripts" / "config_reference.py"))
    assert script["PAGE"].read_text("utf-8") == script["page"](), "run scripts/config_reference.py"
    library = (ROOT / "docs" / "library.md").read_text("utf-8")
    assert [name for name in (*ttnn.__all__, *ttnn.stats.__all__) if f"`{name}`" not in library] == []
