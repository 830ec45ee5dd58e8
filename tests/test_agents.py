import copy

import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from support import AGENTS, ALL_AGENTS, assert_same, systems
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves

import ttnn
from ttnn.agents.holding import declared_state
from ttnn.engines.base import blank_episodes
from ttnn.engines.eager import TorchEngine
from ttnn.language.fields import Role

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


def steps(agent, env, observation, count):
    for _ in range(count):
        step = env.step(agent.act(observation))
        agent.learn(*step)
        observation = env.reset(step.done)
    return observation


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
