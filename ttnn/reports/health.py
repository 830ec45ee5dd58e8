"""The learner's health, as sections of the report."""

from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from ttnn.agents.voting import VotingAgent
from ttnn.reports import figures
from ttnn.reports.page import Section
from ttnn.reports.tables import Table
from ttnn.runs.health import MEASURES, Sample, reliance
from ttnn.runs.run import Run

MOST_VARIABLES = 12
OF_VOTING = (
    "In a healthy run the TD error and the share of new volleys fall, and few actions stay random. "
    "When nearly all neurons are in use, different situations have to share one."
)
OF_CONTROL = (
    "When nearly all neurons are in use, different situations have to share one. "
    "Actions that stay at a bound are right only for a task that calls for full power."
)
OF_COLUMNS = "The paper's rules drive most weights to one of their limits, so a high share is usual."
OF_VARIABLES = (
    "Means over the seeds. A variable's need is how much of the TD target or error it explains alone, "
    "as a share of the highest need."
)


def _figure(samples: list[Sample], unit: str) -> Figure:
    names = [name for name in MEASURES if name in samples[-1]]
    columns = min(len(names), 3)
    rows = -(-len(names) // columns)
    figure, axes = figures.panels(columns, rows, 2.5 * rows)
    for panel, name in zip(axes, names, strict=False):
        places, values = zip(*((x["at"], x[name]) for x in samples if name in x), strict=True)
        panel.plot(places, values, marker="." if len(places) < 40 else None, **figures.style(0))
        panel.set_title(MEASURES[name], fontsize="medium")
        panel.set(xlabel=unit, ylim=(0, 1.05 * max(*values, 0.01)))
        panel.xaxis.set_major_locator(MaxNLocator(3, integer=True))
        panel.xaxis.set_major_formatter("{x:,.0f}")
        if name != "td_error":
            panel.yaxis.set_major_formatter(PercentFormatter(1))
    for panel in axes[len(names) :]:
        panel.remove()
    return figure


def reliance_table(agent: VotingAgent) -> Table:
    ranked = sorted(reliance(agent).items(), key=lambda row: (-row[1][0], -row[1][1]))[:MOST_VARIABLES]
    rows = [
        [name, f"{columns:.1f}", f"{need:.0%}" if agent.as_kernel().rewiring.is_on else "–"]
        for name, (columns, need) in ranked
        if columns
    ]
    return [["variable", "columns that see it", "need"], *rows]


def sections(run: Run) -> list[Section]:
    found, is_voting = [], isinstance(run.agent, VotingAgent)
    if (samples := run.health.samples) and "saturated_weights" in samples[-1] and not is_voting:
        share = samples[-1]["saturated_weights"]
        found.append(
            Section("Health", f"{share:.0%} of the first seeds' weights are at a limit. {OF_COLUMNS}")
        )
    elif samples:
        figure = _figure(samples, run.config.length[1])
        found.append(Section("Health", OF_VOTING if is_voting else OF_CONTROL, None, figure, "health"))
    if isinstance(run.agent, VotingAgent) and (table := reliance_table(run.agent))[1:]:
        found.append(Section("What the columns rely on", OF_VARIABLES, table))
    return found
