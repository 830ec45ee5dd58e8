"""What a run has made of its task: how it reads the spaces, and the recipe in force."""

from typing import Any

from ttnn.agents.voting import VotingAgent
from ttnn.errors import show
from ttnn.modules.holding import seed_bytes
from ttnn.runs.run import Run
from ttnn.spaces import telling

LONG_EPISODE = 100_000  # steps
BRANCHES = {
    "cuts_traces": "cuts traces",
    "averages": "averages its rows",
    "teaches_advantage": "teaches the advantage",
    "centres": "centres its values",
    "deals_again": "rewires columns",
}


def _of_encoder(run: Run) -> list[str]:
    used = [
        f"{x.name} in {len(x.edges) + 1} {'categories' if x.categorical else 'intervals'}"
        for x in run.task.inputs
    ]
    unused = [name for name in run.env.variables if name not in {x.name for x in run.task.inputs}]
    return [telling.listed(used) + (f"; not {telling.listed(unused)}" if unused else "")]


def _masks(run: Run) -> list[str]:
    if not (places := run.env.mask_places()):
        return []
    if not run.agent.reads_masks:
        return [f"any action, whatever the mask in {' and '.join(places)} says"]
    return [
        f"only what {'all the masks' if places[1:] else 'the mask'} in {' and '.join(places)} "
        f"allow{'' if places[1:] else 's'}"
    ]


def reading_of(run: Run) -> dict[str, Any]:
    """Returns the run's `reading`, as summary.json holds it."""
    agent, interface = run.agent, run.env.interface
    found: dict[str, Any] = {
        "actions": [*telling.action_lines(interface.actions), *_masks(run)],
        "recipe": {},
    }
    if isinstance(agent, VotingAgent):
        kernel = agent.as_kernel()
        found["observation"] = telling.observation_lines(agent.spaces, agent.params.grids, agent.params.masks)
        found["recipe"] = {f"agent.{key}": value for key, value in agent.in_force().items()}
        found["recipe"] |= {key: bool(getattr(kernel.recipe, key)) for key in BRANCHES}
        found["recipe"]["bytes"] = seed_bytes(kernel)
    else:
        found["observation"] = (
            _of_encoder(run) if run.task.inputs else telling.observation_lines(interface, False, False)
        )
    return found


def in_words(reading: dict[str, Any]) -> list[str]:
    lines = [f"Reads {line}." for line in reading.get("observation", ())]
    lines += [f"Takes {line}." for line in reading.get("actions", ())]
    if recipe := reading.get("recipe"):
        keys = " ".join(
            f"{key}={show(x if isinstance(x, int) else f'{x:g}')}" for key, x in recipe.items() if "." in key
        )
        branches = ", ".join(text for key, text in BRANCHES.items() if recipe.get(key))
        lines.append(
            f"The recipe {branches or 'keeps its traces'}, in {recipe['bytes'] / 1e6:,.1f} MB a seed: {keys}"
        )
    return lines


def doubts(run: Run) -> list[str]:
    """Warnings before any step."""
    agent, places = run.agent, run.env.mask_places()
    found = run.env.doubts() if agent.reads_masks else []
    if places and not agent.takes_masks:
        found.append(
            f"The task has an action mask in {places[0]}, which this agent ignores. experiment=general "
            "heeds it."
        )
    limit, total = (
        getattr(run.env, "time_limit", run.config.env.params.max_steps or 0),
        run.config.total_steps,
    )
    if limit > max(min(total or LONG_EPISODE, LONG_EPISODE), LONG_EPISODE // 10):
        found.append(
            f"An episode may last {limit:,} steps, and total_steps, checkpoints and Ctrl-C all wait for its "
            "end. For a task that never ends, use env.endless=true with a small env.max_steps."
        )
    if run.own.teacher is not None and total and total <= run.config.agent.teacher_steps:
        found.append(
            f"The teacher plays all {total:,} steps, so the scores are its own and not the agent's. Set "
            "total_steps above agent.teacher_steps, or score the agent with ttnn evaluate."
        )
    if isinstance(agent, VotingAgent):
        found += agent.doubts(getattr(run.config.env.params, "read_as", ()))
    return found


def checked(reading: Any) -> dict[str, Any]:
    """A stored one. It raises what putting it into words would raise."""
    in_words(reading)
    return dict(reading)
