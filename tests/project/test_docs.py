import re
import runpy
from pathlib import Path

import torch
from support import ROOT, SMALL, blocks

import ttnn
from ttnn.compiler.binding import describe
from ttnn.config.presets import compose
from ttnn.reports.tables import as_markdown
from ttnn.runs.run import Run


def run_example(page, index):
    names = {}
    exec(blocks(page, "python")[index], names)
    return names


def test_the_papers_agent_from_its_parts_learns():
    assert run_example("docs/library.md", 1)["episodes"].steps[:, -1].float().mean() > 4000


def test_the_layers_of_the_page_on_networks_run(tmp_path):
    (path := tmp_path / "page.py").write_text(blocks("docs/networks.md", "python")[0])
    assert runpy.run_path(str(path))["winners"].tolist() == [[0, 0]] * 4


def test_the_agent_learns_in_a_users_own_loop(capsys):
    run_example("docs/library.md", 0)
    steps = [int(line.split()[1]) for line in capsys.readouterr().out.splitlines()]
    assert sum(steps[-5:]) / 5 > 300  # random pushes last about 22 steps


def test_a_critic_from_its_parts_is_the_preset_in_radians():
    encoder = ttnn.Encoder({2: ttnn.Intervals([-0.09, 0, 0.09]), 3: ttnn.Intervals([-0.19, 0, 0.19])})
    reward = {"potentiation": 2, "depression": 2, "window": 3}
    punishment = {"potentiation": 7 / 8, "depression": 7 / 8, "window": 10}
    rule = ttnn.ReinforcementParams(
        threshold=1, max_weight=12, initial_weight=6, reward=reward, punishment=punishment
    )
    critic = ttnn.CriticParams(
        discount=0.99, value_rate=1 / 128, value_window=1, initial_value=80, gain=1 / 4
    )
    clustering = ttnn.ClusteringParams(threshold=12, capture=1, backoff=1)
    agent = ttnn.CriticAgent(1, encoder, actions=2, clustering=clustering, reinforcement=rule, critic=critic)
    preset = compose("experiment=cartpole_v1")
    assert describe(agent).numbers == describe(Run(preset).agent).numbers


def test_the_columns_alone_learn():
    torch.manual_seed(0)
    assert run_example("docs/library.md", 2)["correct"].float().mean() > 0.9


def test_the_example_experiment_file_runs(cli):
    Path("mine/experiment").mkdir(parents=True)
    Path("mine/experiment/fine.yaml").write_text(blocks("docs/config.md", "yaml")[0])
    cli("train", "--config-dir", "mine", "experiment=fine", *SMALL, "hydra.run.dir=a")
    assert ttnn.load_agent("a").clustering.weights.shape == (6, (8 + 2) + (3 + 2), 8 * 3)


def test_the_docs_have_every_config_key(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "scripts")
    page = (ROOT / "docs" / "config.md").read_text("utf-8")
    for name, rows in runpy.run_path(str(ROOT / "scripts" / "config_reference.py"))["all_tables"]().items():
        assert f"<!--{name}-->\n\n{as_markdown(rows)}" in page, "run scripts/config_reference.py"


def test_every_table_of_the_manual_is_filled():
    for page in ROOT.glob("docs/*.md"):
        text = page.read_text("utf-8")
        assert not re.findall(r"<!--[\w-]+-->(?!\n\n\|)", text), page
        assert not re.findall(r"\| (?:unknown|nan) \|", text), page


def test_the_library_page_has_every_public_name():
    library = (ROOT / "docs" / "library.md").read_text("utf-8")
    assert [name for name in (*ttnn.__all__, *ttnn.stats.__all__) if f"`{name}`" not in library] == []
