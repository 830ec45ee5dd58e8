import json
from pathlib import Path

import pytest
from support import ROOT

import ttnn
from ttnn import stats
from ttnn.reproduce.claims import Claim, ratio
from ttnn.runs import frozen as evaluation


@pytest.mark.slow
@pytest.mark.renders
def test_reproduce_writes_every_figure_and_a_verdict_for_every_claim(cli, monkeypatch):
    # Recording goes step by step in torch, so the two traces are cut short.
    frozen = evaluation.frozen_config
    monkeypatch.setattr(
        evaluation, "frozen_config", lambda *given: frozen(*given).updated({"env": {"max_steps": 99}})
    )
    cli("reproduce", "seeds=24", "out=paper")
    figures = {path.stem for path in Path("paper/figures").iterdir()}
    assert {f"figure{number}" for number in (9, 16, 17, 18, 19, 21, 22, 23, 24)} <= figures
    verdicts = {
        row["text"]: row["verdict"] for row in json.loads(Path("paper/claims.json").read_text())["claims"]
    }
    assert verdicts["Hand-set 2 SV is significantly better."] == "holds"
    documented = (ROOT / "docs" / "reproduction.md").read_text()
    assert [text for text in verdicts if text not in documented] == []


@pytest.mark.parametrize(
    ("low", "high", "verdict"),
    [
        (1, 2, "holds"),
        (0.9, 1.5, "undecided"),
        (0, 3, "undecided"),
        (2, 3, "undecided"),
        (2.1, 3, "does not hold"),
        (0, 0.9, "does not hold"),
    ],
)
def test_a_verdict_goes_by_the_whole_interval(low, high, verdict):
    assert Claim("", "", "", ttnn.stats.Estimate((low + high) / 2, low, high), 1, 2).verdict == verdict


@pytest.mark.slow
def test_the_papers_verdicts_are_the_documented_ones(cli):
    cli("reproduce", "out=paper")
    documented = (ROOT / "docs" / "reproduction.md").read_text("utf-8").splitlines()
    claims = json.loads(Path("paper/claims.json").read_text())["claims"]
    assert len(claims) == 27
    for claim in claims:
        (row,) = [line for line in documented if f"| {claim['text']} |" in line]
        assert row.strip("| *").endswith(claim["verdict"]), row
    assert "19 hold" in Path("paper/report.html").read_text("utf-8").partition("<table")[0]


def test_the_errors_of_a_ratio_add_in_quadrature():
    found = ratio(stats.Estimate(200, 199.4, 200.6), stats.Estimate(100, 99.6, 100.4))
    assert found == pytest.approx((2, 1.99, 2.01), abs=1e-4)
    assert Claim("", "", "", ratio(stats.mean([0]), stats.mean([5])), 1, 2).verdict == "undecided"
