import copy

import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from support import AGENTS, ALL_AGENTS, assert_same, steps, systems
from tasks import Quiz
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves

import ttnn
from ttnn.compiler.binding import declared_state
from ttnn.compiler.fields import Role
from ttnn.config.presets import compose
from ttnn.engines.base import blank_episodes
from ttnn.engines.eager import TorchEngine
from ttnn.runs.run import Run

SIGN = ttnn.Encoder([ttnn.Intervals([0])], hot=1)


FAST = ttnn.ClusteringParams(neurons=2, threshold=2, capture=1, backoff=1)


def test_bellman_equation():
    agent = ttnn.QLearningAgent(1, SIGN, warmup=0, clustering=FAST)
    agent.table[0] = torch.tensor([[1.0, 2.0], [4.0, 3.0]])
    assert agent.act([-1.0]).item() == 1
    agent.learn([1.0], 1.0, False, True)
    assert agent.table[0, 0].tolist() == pytest.approx([1, 2 + 0.9 * (1 + 0.95 * 4 - 2)])
    assert agent.act([1.0]).item() == 0
    agent.learn([1.0], -1.0, True, False, off_track=True)  # its own reward there is 0
    assert agent.table[0, 1].tolist() == pytest.approx([4 + 0.9 * (0 - 4), 3])


@pytest.mark.parametrize(("terminated", "error"), [(False, 1 + 0.5 * 4 - 4), (True, 1 - 4)])
def test_the_critic_expects_reward_after_a_truncation_but_not_a_termination(terminated, error):
    critic = ttnn.CriticParams(discount=0.5, value_rate=0.25, initial_value=4, gain=0.5)
    agent = ttnn.CriticAgent(1, SIGN, clustering=FAST, critic=critic)
    action = agent.act([-1.0]).item()
    agent.learn([1.0], 1.0, terminated, True)
    assert (agent.critic.values[0] / 65536).tolist() == [4 + 0.25 * error, 4]
    row = (agent.reinforcement.weights[0, 0] / 256).tolist()
    assert (row[action], row[1 - action]) == (5 + 1.5 * 0.5 * error, 5 - 1.5 * 0.5 * error)


def test_the_previous_action_is_an_input_and_forgotten_between_episodes():
    agent = ttnn.TLearningAgent(1, SIGN, clustering=FAST.updated({"threshold": 4}), previous_action=True)
    agent.reinforcement.weights[..., 1] = 2048
    seen = []
    agent.clustering.register_forward_pre_hook(
        lambda _, given: seen.append((given[0][0] == 0).int().tolist())
    )
    for done in (False, True, False):
        agent.act([1.0])
        agent.learn([1.0], 0, done, False)
    assert seen == [[0, 1, 1, 0], [0, 1, 0, 1], [0, 1, 1, 0]]


@pytest.mark.slow
@pytest.mark.parametrize("kind", ALL_AGENTS)
@settings(max_examples=4)
@given(data=st.data())
def test_state_dict_holds_all_state_between_act_and_learn(kind, data):
    agent, env = data.draw(systems(kind))
    twin, twin_env = copy.deepcopy((agent, env))
    action = agent.act(steps(agent, env, env.reset(), 25))
    twin.load_state_dict(agent.state_dict())
    twin_env.load_state_dict(env.state_dict())
    for player, world in ((agent, env), (twin, twin_env)):
        step = world.step(action)
        player.learn(*step)
        steps(player, world, world.reset(step.done), 25)
    assert_same(twin.state_dict(), agent.state_dict())


@pytest.mark.parametrize("kind", ALL_AGENTS)
@settings(max_examples=4)
@given(data=st.data())
def test_eval_freezes_every_weight(kind, data):
    agent, env = data.draw(systems(kind))
    steps(agent, env, env.reset(), data.draw(st.sampled_from([35, 0])))
    learned = [name for name, field in declared_state(agent.as_kernel()).items() if field.role is Role.WEIGHT]
    learned += [name for name in agent.state_dict() if name.endswith(("weights", "table", "values"))]
    before = {name: x.clone() for name, x in agent.state_dict().items() if name in learned}
    steps(agent.eval(), env, env.reset(), 40)
    assert before and not list(agent.parameters())
    assert_same({name: agent.state_dict()[name] for name in before}, before)


class OnlyMeta(TorchDispatchMode):
    operations = 0

    def __torch_dispatch__(self, function, types, args=(), kwargs=None):
        devices = {x.device.type for x in tree_leaves((args, kwargs)) if isinstance(x, torch.Tensor)}
        assert devices <= {"meta"}, f"{function} takes a CPU tensor"
        self.operations += 1
        return function(*args, **kwargs or {})


@pytest.mark.slow
@pytest.mark.parametrize("kind", AGENTS)
@settings(max_examples=2)
@given(data=st.data())
def test_a_whole_step_needs_no_host_sync_and_no_cpu_tensor(kind, data):
    agent, env = (module.to("meta") for module in data.draw(systems(kind)))
    record, finished = blank_episodes(len(env.key), 3, "meta"), torch.zeros_like(env.key)
    with OnlyMeta() as watcher:
        observation = TorchEngine(agent, env).step(env.reset(), finished, record, finished + 9)
    assert observation.is_meta and watcher.operations > 100


def test_the_watcher_catches_a_cpu_tensor():
    on_cpu = torch.tensor(1)
    with pytest.raises(AssertionError, match="CPU tensor"), OnlyMeta():
        torch.zeros(2, device="meta").add_(on_cpu)


@pytest.mark.slow
@pytest.mark.parametrize("experiment", ["general", "device"])
def test_action_values_are_in_the_tasks_units_and_change_nothing(cli, experiment):
    def task():
        (quiz := Quiz(pay=lambda action, answer: 300.0 if action == answer else 100.0)).length = 1
        return quiz

    ttnn.train(
        f"experiment={experiment}",
        "seeds=1",
        "total_steps=15000",
        "agent.rule.horizon=2",
        "agent.rule.least_exploration=1",
        env=task,
        out="a",
    )
    agent = ttnn.load_agent("a", native=True)
    before = copy.deepcopy(agent.state_dict())
    assert agent.action_values([0.8])[0].tolist() == pytest.approx([100, 300], abs=25)
    assert ttnn.compile_agent(agent).action_values([-0.8])[0].tolist() == pytest.approx([300, 100], abs=25)
    assert_same(agent.state_dict(), before)


def test_an_agent_without_action_values_says_so():
    with pytest.raises(ttnn.TTNNError, match="has no action values"):
        ttnn.TLearningAgent(
            1, ttnn.Encoder([ttnn.Intervals([0])]), clustering={"threshold": 3}
        ).action_values([0.0])


@pytest.mark.parametrize(
    ("keys", "bits"),
    [
        # 12-bit weights on 8 + 5 lines and 2 actions; a trace has 6 bits of age and 1 of action.
        ("experiment=sv2", 18 * ((8 + 5 + 2) * 12 + 6 + 1)),
        ("experiment=sv2 agent=optimal", 18 * 2 * 4),
        ("experiment=sv1 agent=qlearning", 16 * ((18 + 2) * 12 + 5 + 1) + 16 * 2 * 64),
        ("experiment=cartpole_v1", 16 * ((6 + 6) * 12 + 2 * 12 + 4 + 1 + 32)),
    ],
)
def test_state_bits(keys, bits):
    assert Run(compose(*keys.split(), "seeds=1")).state_bits() == bits


def test_the_voting_agents_state_bits_are_its_stored_ones_less_its_clocks():
    agent = ttnn.VotingAgent(1, 4)
    rows = (48 + 32) * 1024 * (1 + 2) * 32  # with the spare columns for memory
    stored = 8 * sum(x.nbytes for x in agent.state_dict().values())
    assert rows < stored - 1000 < agent.state_bits() < stored
