"""The text of --help."""

import textwrap
from pathlib import Path

_PACKAGE = Path(__file__).parents[1]
_CONF = next(folder for folder in (_PACKAGE / "conf", _PACKAGE.parent / "conf") if folder.is_dir())


def _choices(group: str, default: str) -> str:
    names = ", ".join(sorted(path.stem for path in (_CONF / group).glob("*.yaml")))
    return textwrap.fill(
        names, 106, initial_indent=f"  {group}={default}".ljust(24), subsequent_indent=" " * 24
    )


OVERVIEW = """\
ttnn: online reinforcement learning with temporal neural networks, over many seeds at once.

  ttnn train [-m] [KEY=VALUE ...]          train; by default the paper's two-variable system, on 1,024 seeds
  ttnn train env.id=ID                     learn a Gymnasium task with the voting agent, with nothing to tune
  ttnn train experiment=control env.id=ID  the same for continuous actions, with the control agent
  ttnn train experiment=network env.id=ID  the same with a network of spiking columns
  ttnn train resume=DIR                    continue that run or sweep, in that folder
  ttnn evaluate run=DIR [KEY=VALUE ...]    each seed's learned weights, frozen, on fresh episodes
  ttnn inspect run=DIR seed=N              replay one seed, and show its spikes, potentials and weights
  ttnn export run=DIR format=c|verilog     one seed's agent for a device, where it goes on learning
  ttnn reproduce [KEY=VALUE ...]           the whole paper, as one report
  ttnn report DIR... --out DIR             merge shards, and compare configurations

Results go under outputs/; see them with `tensorboard --logdir outputs`.
Each command has its own --help. `ttnn --version` prints the version."""

_EXECUTION = """\
  engine=auto           auto, cpu, cuda, torch or python; all give the same results
  device=auto           auto, cpu, cuda or cuda:N
  threads=N             the most threads or processes to use"""

COMMANDS = {
    "train": f"""\
usage: ttnn train [-m] [KEY=VALUE ...]

Trains many seeds at once, and writes results, a checkpoint, report.html and TensorBoard events.

Groups:
{_choices("experiment", "sv2")}
{_choices("agent", "tlearning")};
                        or agent._target_=MODULE.CLASS for an agent of your own
{_choices("env", "cartpole_paper")};
                        or env.id=ID, MODULE:ID or MODULE:CLASS, which alone means experiment=general
{_choices("exploration", "none")}

Common keys (numbers may be typed as 1/16, 1e4 or 10_000):
  seeds=1024 first_seed=1 episodes.warmup=170 episodes.test=30
  clustering.neurons, .threshold, .capture, .backoff, .search
  reinforcement.reward.potentiation, .depression, .window; the same for reinforcement.punishment
  agent.columns, .neurons, .width, .rule.horizon (voting); env.action_levels, env.kwargs.KEY
  encoder.hot, 'encoder.edges.angle=[-6,-1,0,1,6]', env.max_steps, checkpoint.every_seconds
{_EXECUTION}
  hydra.run.dir=DIR     the output folder; by default a new one under outputs/
  total_steps=N         each seed plays whole episodes until it has taken so many steps
  evaluation.every=N    score a frozen copy after each N steps, and keep each seed's best agent
  env.endless=true      one life with one reset; each env.max_steps steps count as an episode
  init=DIR              a new run, which starts from that run's weights
  objective=convergence what a sweep ranks by, and a sweeper searches for; by default score
  +note=TEXT            a label of your own, which is stored and shown
  report=false          no page and no figures, for a light sweep; ttnn report draws them later
  resume=DIR            continue that run or sweep; a larger total_steps or episodes.test extends a run

Options:
  -m                    sweep over comma-separated values, and rank the jobs
  --cfg job             print every key with its value, and run nothing
  --config-dir DIR      also find your own files, such as DIR/experiment/mine.yaml
  --hydra-help          Hydra's other options

Examples:
  ttnn train env.id=LunarLander-v3 seeds=2 total_steps=1e5
  ttnn train experiment=general env=acrobot_v1 seeds=64
  ttnn train experiment=sv1 clustering.neurons=8 clustering.search=1/128
  ttnn train -m reinforcement.punishment.window=16,32,64
  ttnn train -m hydra/sweeper=optuna hydra.sweeper.n_trials=8 'clustering.neurons=range(8,32)'""",
    "evaluate": f"""\
usage: ttnn evaluate run=DIR [KEY=VALUE ...]

Plays each seed's learned weights, frozen, on episodes that training has not seen.

  run=DIR               the folder of a training run
  episodes=200          episodes for each seed (episodes.test is the same key)
  seeds=N first_seed=N  only some of the run's seeds
  weights=last          or best, for each seed's best agent of a run with evaluation.every
  record=SEED           also write that seed's first episode, with its spikes: episode.gif, trajectory.npz
  energy.spike=J        joules on your hardware, for an energy a step; also energy.synaptic_operation
  env=NAME, env.KEY=X   another environment, such as env.start_angle=3
  out=DIR               by default a new folder, DIR/evaluation-N
{_EXECUTION}

Example, after ttnn train hydra.run.dir=outputs/first:
  ttnn evaluate run=outputs/first episodes=10 record=1""",
    "inspect": """\
usage: ttnn inspect run=DIR [KEY=VALUE ...]

Plays one seed of a finished run again, checks that it matches, and writes report.html and probe.npz:
its spikes, body potentials, clusters and action weights, and what its rewards and punishments changed.

  run=DIR               the folder of a training run
  seed=N                by default the run's first
  episodes=[1,50]       the episodes to record step by step; by default the first and the last
  energy.spike=J        joules on your hardware; also energy.synaptic_operation and energy.weight_write
  agent._target_=CLASS  names an agent of your own again; likewise env.id and agent.teacher
  out=DIR               by default DIR/inspection-SEED

Example, after ttnn train hydra.run.dir=outputs/first:
  ttnn inspect run=outputs/first seed=2""",
    "export": """\
usage: ttnn export run=DIR [KEY=VALUE ...]

Writes one seed's agent as source code that acts and learns exactly as the library does, with a
README, a Makefile and test vectors. `make test` in that folder checks it.

  run=DIR               the folder of a training run, or the file of a saved agent
  format=c              c (tlearning, optimal, critic, voting, control, network) or verilog
  agent._target_=CLASS  names a KernelAgent or TLearningKernel of your own again, for format=c
  frozen=false          true gives C with const tables, and no learning
  design=parallel       of the Verilog: parallel (tlearning), or serial (tlearning, experiment=device)
  seed=N                by default the run's first
  name=ttnn             the prefix of the files, functions and modules
  weights=last          or best, after evaluation.every; or initial, for an untrained agent
  steps=2000            of the test vectors
  exploration=none      needed for a run with an explorer, which no export has
  out=DIR               a new or empty folder; by default DIR/export-FORMAT-SEED

Example, after ttnn train hydra.run.dir=outputs/first:
  ttnn export run=outputs/first seed=1 format=verilog out=chip""",
    "reproduce": f"""\
usage: ttnn reproduce [KEY=VALUE ...]

Reruns every experiment of the paper and judges its claims. Writes report.html, the figures,
claims.md and claims.json. It takes a few minutes on two cores.

  seeds=1024            seeds for each experiment; the search of all 2 SV policies scales with it too
  first_seed=1
  out=DIR               by default a new folder under outputs/
{_EXECUTION}""",
    "report": """\
usage: ttnn report DIR... --out DIR [--rank score|convergence] [--format pdf|svg|png] [--labels A,B]

Reads finished runs, or folders of runs such as a sweep's. Runs that differ only in their seeds are
merged exactly; overlapping seeds are refused. Different configurations are ranked by their test score,
or by how soon they converge, and each is compared with the best, seed by seed.

With one configuration, --out gets the merged result files and report.html. With several, it gets a
numbered folder of those for each, and comparison.csv and report.html across them.

  --format pdf          figures for print, at a column's width, under figures/; also svg and png
  --labels "1 SV,2 SV"  names for the configurations, in the order of their folders""",
}
