import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from ttnn import (
    NO_SPIKE,
    NO_WINNER,
    Categories,
    Encoder,
    Intervals,
    TTNNError,
    first_to_spike,
    integrate_and_fire,
    ramp_response,
)

EIGHT = Intervals.equal(0.5, 8.5, 8)


def text(volley):
    return "".join("." if time == NO_SPIKE else str(time) for time in volley[0].tolist())


@pytest.mark.parametrize(
    ("hot", "values", "times", "expected"),
    [
        (1, [2, 3, 8], None, ".0...... ..0..... .......0"),
        (3, [2, 3, 8], None, ".000...... ..000..... .......000"),
        (3, [2, 4, 6], None, ".000...... ...000.... .....000.."),
        (3, [2, 3, 8], torch.tensor([0, 2, 1]), ".000...... ..222..... .......111"),
    ],
)
def test_figure_7(hot, values, times, expected):
    assert text(Encoder([EIGHT] * 3, hot)(torch.tensor([values]), times)) == expected.replace(" ", "")


def test_an_interval_includes_its_lower_edge_and_the_outer_ones_are_open():
    values = torch.tensor([[-1e9], [-6], [-1.0001], [-1], [0], [6], [1e9]], dtype=torch.float64)
    assert Encoder([Intervals([-6, -1, 0, 1, 6])]).intervals(values).flatten().tolist() == [
        0,
        1,
        1,
        2,
        3,
        5,
        5,
    ]


def test_categories_share_no_spike_and_columns_can_be_left_out():
    encoder = Encoder({2: Categories(3)}, hot=2)
    assert [text(encoder(torch.tensor([[9, 9, value]]))) for value in range(3)] == [
        "00....",
        "..00..",
        "....00",
    ]


@pytest.mark.parametrize("edges", [[1, 0], [0, 0], [], [float("nan")], [0, float("inf")], "12"])
def test_bad_edges_are_refused(edges):
    with pytest.raises(TTNNError, match="edges="):
        Intervals(edges)


def test_ramps_of_figure_9():
    elapsed = torch.arange(-1, 6)
    assert ramp_response(torch.tensor(5), elapsed, 4).tolist() == [0, 1, 2, 3, 4, 5, 5]
    assert ramp_response(torch.tensor(4), elapsed, 4).tolist() == [0, 0, 1, 2, 3, 4, 4]
    assert ramp_response(torch.tensor(2), elapsed, 0).tolist() == [0, 1, 2, 2, 2, 2, 2]


def test_caption_of_figure_10():
    """With a maximum weight of 4 and a threshold of 6, three synapses fire at 1, and two at 2."""
    weights = 4 * torch.tensor([[[1, 1, 0, 1, 0], [1, 0, 1, 1, 0], [0, 1, 1, 1, 1], [1, 1, 1, 0, 1]]])
    times, potentials = integrate_and_fire(torch.tensor([[0, 0, 0, NO_SPIKE]]), weights, 6, slow_up_to=2)
    assert times.tolist() == [[2, 2, 2, 1, NO_SPIKE]]
    assert first_to_spike(times, potentials).tolist() == [3]


def test_ties_go_to_the_higher_potential_and_then_the_lower_index():
    times = torch.tensor([[2, 1, 1, 1], [1, 2, 2, 2], [NO_SPIKE] * 4])
    potentials = torch.tensor([[9, 6, 7, 7], [6, 99, 99, 99], [1, 2, 3, 4]])
    assert first_to_spike(times, potentials).tolist() == [2, 0, NO_WINNER]


@given(
    st.lists(st.tuples(st.sampled_from([0, 1, 2, 3, 5, NO_SPIKE]), st.integers(0, 8)), min_size=1),
    st.integers(1, 20),
)
def test_firing_equals_a_plain_loop(synapses, threshold):
    expected = NO_SPIKE
    for now in (3, 2, 1, 0):
        if sum(min(w, now - at + 1 if w > 4 else now - at) for at, w in synapses if at <= now) >= threshold:
            expected = now
    volley, weights = torch.tensor(synapses, dtype=torch.int16).T
    assert integrate_and_fire(volley[None], weights[None, :, None], threshold, 4)[0].item() == expected
