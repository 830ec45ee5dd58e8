import pytest
import torch

import ttnn
from ttnn import (
    NO_SPIKE,
    NO_WINNER,
    ClusteringColumn,
    ClusteringParams,
    ReinforcementColumn,
    ReinforcementParams,
    rng,
)

X = NO_SPIKE


def weights(column):
    return (column.weights[0] / 256).tolist()


def test_first_two_steps_of_figure_12():
    column = ClusteringColumn(1, 6, ClusteringParams(neurons=4, threshold=3, capture=1, backoff=1))
    assert column(torch.tensor([[X, 0, X, 0, 0, X]])).item() == 0
    assert column(torch.tensor([[0, X, X, 0, 0, X]])).item() == 1
    assert (column.weights[0].T // 256).tolist() == [[4, 6, 4, 6, 6, 4], [6, 4, 4, 6, 6, 4], [5] * 6, [5] * 6]


def test_all_five_cases_of_table_2():
    params = ClusteringParams(neurons=2, threshold=2, capture=1, backoff="1/2", search="1/4")
    column = ClusteringColumn(1, 3, params)
    column(torch.tensor([[0, 3, X]]))  # neuron 0 spikes at 1: after line 0, and before line 1
    assert weights(column) == [[6, 5.25], [4.5, 5.25], [4.5, 5]]


def test_without_a_spike_only_search_acts_and_weights_saturate():
    column = ClusteringColumn(1, 2, ClusteringParams(neurons=1, threshold=99, search=2))
    assert [column(torch.tensor([[0, X]])).item() for _ in range(3)] == [NO_WINNER] * 3
    assert weights(column) == [[8], [5]]


def path_of_three_steps():
    """Rows 0, 1 and 2 spike in turn, and take actions 0, 1 and 2. Row 3 stays silent."""
    rules = {
        "reward": {"potentiation": 1, "depression": 0.5, "window": 2},
        "punishment": {"potentiation": 2, "depression": 1, "window": 4},
    }
    column = ReinforcementColumn(1, 4, 3, ReinforcementParams(**rules))
    column.weights[0] = 256 * (4 + torch.eye(4, 3))
    assert [column(torch.tensor([row])).item() for row in range(3)] == [0, 1, 2]
    return column


@pytest.mark.parametrize(
    ("reward", "expected"),
    [
        # At the ages 2, 1 and 0, 1 - c/ω is 0, 1/2 and 1 for a reward; 1/2, 3/4 and 1 for a punishment.
        (1.0, [[5, 4, 4], [3.75, 5.5, 3.75], [3.5, 3.5, 6], [4, 4, 4]]),
        (-1.0, [[4.5, 5, 5], [5.5, 4.25, 5.5], [6, 6, 4], [4, 4, 4]]),
        (0.5, [[5, 4, 4], [3.875, 5.25, 3.875], [3.75, 3.75, 5.5], [4, 4, 4]]),
        (-100.0, [[0, 8, 8], [8, 0, 8], [8, 8, 0], [4, 4, 4]]),
        (0.0, [[5, 4, 4], [4, 5, 4], [4, 4, 5], [4, 4, 4]]),
    ],
)
def test_three_factor_rule(reward, expected):
    column = path_of_three_steps()
    column.reinforce(torch.tensor([reward]))
    assert weights(column) == expected


@pytest.mark.parametrize("stop", ["end_episode", "eval"])
def test_no_credit_after_an_episode_or_when_frozen(stop):
    column = path_of_three_steps()
    before = weights(column)
    getattr(column, stop)()
    column.reinforce(torch.tensor([-1.0]))
    assert weights(column) == before


def test_a_drawn_action_is_fair_among_the_tied_and_kept_until_a_decided_step():
    column = ReinforcementColumn(3000, 3, 3)
    column.weights[:] = torch.tensor([[5 * 256, 0, 4 * 256 + 1], [0, 2048, 0], [256, 0, 0]])

    def act(row):
        return column(torch.full((3000,), row))

    first = act(0)
    assert set(first.tolist()) == {0, 2} and (first == 0).sum() == pytest.approx(1500, abs=100)
    assert all(torch.equal(act(row), first) for row in (0, NO_WINNER, 2))
    assert (act(1) == 1).all()
    assert torch.bincount(act(2)).tolist() == pytest.approx([1000] * 3, abs=100)  # below the threshold


def test_random_bits_are_splitmix64():
    """The generator's well-known first outputs from the state 0."""
    found = rng.random_bits(torch.zeros(3, dtype=torch.int64), torch.arange(3)).tolist()
    assert [bits % 2**64 for bits in found] == [0xE220A8397B1DCDAF, 0x6E789E6AA1B965F4, 0x06C45D188009454F]


def test_a_column_hands_on_its_winners_spike_time_so_that_columns_stack():
    first = ttnn.ClusteringColumn(1, 2, ttnn.ClusteringParams(neurons=3, threshold=4)).eval()
    first.weights[0] = torch.tensor([[0, 8, 0], [0, 8, 8]]) * 256
    volley = first.spike(torch.tensor([[0, 2]], dtype=torch.int16))  # neuron 1 has 1, 2 and then 3 + 1
    assert volley.tolist() == [[ttnn.NO_SPIKE, 2, ttnn.NO_SPIKE]]
    second = ttnn.ClusteringColumn(1, 3, ttnn.ClusteringParams(neurons=2, threshold=2)).eval()
    second.weights[0] = torch.tensor([[8, 0], [0, 8], [8, 0]]) * 256
    assert second.spike(volley).tolist() == [[ttnn.NO_SPIKE, 3]]


@pytest.mark.parametrize("dtype", [torch.uint8, torch.int8, torch.int16, torch.int32])
def test_the_type_of_spike_times_changes_no_winner(dtype):
    luck, column = torch.Generator().manual_seed(0), ttnn.ClusteringColumn(200, 9)
    column.weights.copy_(torch.randint(0, 2049, column.weights.shape, generator=luck))
    volleys = torch.randint(0, 4, (200, 9), generator=luck)
    assert all(map(torch.equal, column.infer(volleys.to(dtype)), column.infer(volleys)))
