"""The report of `ttnn reproduce`."""

import json
import textwrap
from collections.abc import Iterator, Mapping
from pathlib import Path

from ttnn import stats
from ttnn.files import FORMAT_VERSION, replacing, write_text
from ttnn.reports import figures, tables
from ttnn.reports.page import Section, write_page
from ttnn.reproduce.claims import BAR, RULE, Claim, claims_table
from ttnn.reproduce.experiments import EXPERIMENTS, NEURONS, READINGS, Study
from ttnn.reproduce.figures import animate, clusters, convergence, policies, ramps, sorted_scores, warmups
from ttnn.runs.results import plain, versions

PAPER = (
    "J. E. Smith, Implementing Online Reinforcement Learning with Temporal Neural Networks "
    "(2022, arXiv 2204.05437)"
)


def _score_table(study: Study, names: Mapping[str, str]) -> tables.Table:
    table = [["run", "mean steps", "seeds at 6,000 or more", "ttnn train …"]]
    for label, name in names.items():
        mean = stats.mean(study.scores(name))
        share = stats.share(study.scores(name) >= BAR)
        table.append([label, tables.interval(mean), tables.interval(share, percent=True), EXPERIMENTS[name]])
    return table


def _compared(study: Study, title: str, name: str, names: Mapping[str, str], text: str = "") -> Section:
    return Section(title, text, _score_table(study, names), sorted_scores(study, names), name)


def _traced(study: Study, number: int, system: str, which: str) -> Section:
    trace = study.traces[system]
    text = f"{which}, with frozen weights, as ttnn evaluate record={trace.trace['seed']} gives it."
    return Section(
        f"Figure {number}: a {system} episode",
        text,
        None,
        figures.trajectory(trace, spikes=False),
        f"figure{number}",
    )


def _search(study: Study) -> Section:
    search = study.searches["2 SV"]
    first, second, third = search.episodes
    text = (
        f"Each of the {search.policies:,} policies played {first} episodes, the best {search.survivors:,} "
        f"played {second} more, and the best different ones and Figure 20b {third:,} more, which alone count "
        "here. A group of letters is an angle interval, and a letter a cart-velocity interval: push Left or "
        "Right. A dot is a row that was never visited."
    )
    rows = [
        [
            " ".join(textwrap.wrap(one.actions, 3)),
            tables.interval(stats.mean(one.scores)),
            ("Figure 20b" if one.is_papers else ""),
        ]
        for one in search.finalists
    ]
    return Section("All 2 SV policies", text, [["policy", "mean steps", ""], *rows])


def _readings(study: Study) -> Section:
    table = [["reading", "hand-set 2 SV, mean steps", "T-learning 2 SV, mean steps", "override"]]
    for name, overrides in READINGS.items():
        means = [
            tables.interval(stats.mean(study.scores(f"{kind}, {name}"))) for kind in ("hand-set", "learned")
        ]
        table.append([name, *means, overrides])
    text = "Built as printed, the paper does not work. Each row changes our reading to a literal one."
    return Section("The literal readings", text, table)


def _sections(study: Study) -> Iterator[Section]:
    methods = {"hand-set": "hand-set", "T-learning": "T 30", "Q-learning, the paper's": "Q 30"}
    methods |= {"Q-learning, T's rewards": "Q same rewards", "Q-learning, tuned": "Q tuned"}
    yield _traced(study, 16, "1 SV", "The seed with the median first episode")
    yield _compared(
        study, "Figure 17: three methods on 1 SV", "figure17", methods, "30 warm-up and 50 test episodes."
    )
    yield Section("Figure 18: length of the warm-up", figure=warmups(study), name="figure18")
    counts = {f"{count} neurons": f"{count} neurons" for count in NEURONS}
    yield _compared(study, "Figure 19: fewer neurons, with search", "figure19", counts)
    yield _compared(
        study, "Figure 21: hand-set weights", "figure21", {f"{n} SV": f"hand-set {n} SV" for n in (1, 2, 3)}
    )
    levels = {f"hand-set {n} SV, mean": f"hand-set {n} SV" for n in (1, 2)}
    table = _score_table(study, {"170 + 30 episodes": "2 SV", "970 + 30 episodes": "2 SV long"})
    figure = sorted_scores(study, {"T-learning 2 SV": "2 SV"}, levels)
    yield Section(
        "Figure 22: learning with 2 SV", "The curve is of 170 + 30 episodes.", table, figure, "figure22"
    )
    text = "A seed converges with its first 30-episode mean of 6,000 steps. Those that never do are counted."
    table = tables.run_table(study.results["2 SV long"])[:-1]  # without the speed, which varies
    yield Section("Figure 23: episodes to converge", text, table, convergence(study), "figure23")
    yield _traced(study, 24, "2 SV", "The best of the seeds with the longest first episode")
    text = "The paper has no such run. We take a threshold of 18, and the rest from its Table 5."
    yield _compared(
        study,
        "Learning with 3 SV",
        "learning3sv",
        {"T-learning 3 SV": "3 SV", "T-learning 2 SV": "2 SV"},
        text,
    )
    yield _search(study)
    yield _readings(study)
    yield Section("Figure 9: ramp responses", figure=ramps(), name="figure9")
    yield Section("Learned clusters", figure=clusters(study), name="clusters")
    yield Section("Learned 2 SV policies", figure=policies(study), name="policies")


def tally(claims: list[Claim]) -> str:
    verdicts = [claim.verdict for claim in claims]
    held, failed, open_ = (verdicts.count(verdict) for verdict in ("holds", "does not hold", "undecided"))
    return f"Of the paper's {len(claims)} claims, {held} hold, {failed} do not, and {open_} are undecided"


def write_paper_report(folder: Path, study: Study, claims: list[Claim]) -> None:
    config = study.results["2 SV"].config
    command = f"ttnn reproduce seeds={config.seeds} first_seed={config.first_seed}"
    about = (
        f"{PAPER}, rerun by {command}. We had the paper's text without its plots, and inferred its physics."
    )
    sections = [Section(tally(claims), f"{about} {RULE}", claims_table(claims)), *_sections(study)]
    write_page(folder, "T-learning: the paper reproduced", sections)
    with replacing(folder / "figures" / "controller.gif") as file:
        animate(study.traces["2 SV"].trace, file)
    parts = (
        f"## {section.title}\n\n{tables.as_markdown(section.table)}" for section in sections if section.table
    )
    write_text(folder / "claims.md", "\n".join(parts))
    rows = [plain(claim._asdict() | {"verdict": claim.verdict}) for claim in claims]
    content = {"format_version": FORMAT_VERSION, "command": command, "versions": versions(), "claims": rows}
    write_text(folder / "claims.json", json.dumps(content, indent=2, ensure_ascii=False) + "\n")
