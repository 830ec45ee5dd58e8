"""The kernel's mathematics against mpmath, and the same bits on every engine."""

import math

import mpmath
import numpy as np
import pytest
import scipy.stats
import torch
from support import assert_same

import ttnn
from ttnn import kernel

mpmath.mp.prec = 200
RANDOM = np.random.default_rng(0)


def wide(count, most=300):
    return 10.0 ** RANDOM.uniform(-most, most, count)


def signed(values):
    return values * RANDOM.choice([-1, 1], len(values))


def arguments(name, count):
    near_one = 1 + signed(10.0 ** RANDOM.uniform(-15, -0.3, count))
    if name == "log":
        return zip([*wide(count), *near_one, 5e-324, 1.7976931348623157e308, 1.0, 2.0])
    if name == "exp":
        return zip([*RANDOM.uniform(-700, 709, count), *RANDOM.uniform(-1, 1, count)])
    if name == "tanh":
        return zip([*signed(wide(count, 20)), *RANDOM.uniform(-3, 3, count), 1e308])
    if name == "atan2":
        return [
            *RANDOM.normal(size=(2 * count, 2)),
            *zip(signed(wide(count, 100)), signed(wide(count, 100)), strict=True),
        ]
    bases = np.array([*wide(count), *near_one, *RANDOM.uniform(0, 10, count)])
    return zip(
        bases,
        RANDOM.uniform(-700, 700, len(bases)) * RANDOM.choice([1, 0.01], len(bases)) / np.log(bases),
        strict=True,
    )


@pytest.mark.parametrize("count", [500, pytest.param(10_000, marks=pytest.mark.slow)])
@pytest.mark.parametrize(
    ("name", "allowed"), [("log", 1), ("exp", 2), ("tanh", 2), ("atan2", 2), ("power", 2)]
)
def test_a_function_is_within_its_units_of_the_last_place(name, allowed, count):
    for given in (list(map(float, x)) for x in arguments(name, count)):
        exact = getattr(mpmath, name)(*map(mpmath.mpf, given))
        assert abs(getattr(kernel, name)(*given) - exact) <= allowed * math.ulp(float(exact)), given


def test_special_values_are_those_of_math():
    for y in (0.0, -0.0, 1.0, -1.0):
        for x in (0.0, -0.0, 1.0, -1.0):
            assert repr(kernel.atan2(y, x)) == repr(math.atan2(y, x))
    assert [kernel.power(*x) for x in ((0, 0), (0, 2.5), (-2, 3), (-2, -2), (4, 0.5), (2, -2000))] == [
        1,
        0,
        -8,
        0.25,
        2,
        0,
    ]
    assert repr([kernel.tanh(x) for x in (-0.0, math.inf, -math.inf)]) == "[-0.0, 1.0, -1.0]"
    for function, given in (
        (kernel.log, [0]),
        (kernel.log, [-1]),
        (kernel.power, [-1, 0.5]),
        (kernel.power, [0, -1]),
    ):
        with pytest.raises(AssertionError, match=function.__name__):
            function(*given)


class Calculator(ttnn.KernelAgent):
    def __init__(self, variables, actions):
        self.found, self.count = np.zeros((400, 7)), 0

    def act(self, observation):
        x, y = self.normal(), self.normal()
        row = self.found[self.count % 400]
        row[:5] = x, kernel.log(abs(x * y)), kernel.tanh(x), kernel.atan2(y, x), kernel.power(abs(x), 3 * y)
        row[5], row[6] = kernel.sum(row[:5]), kernel.dot(row[:4], observation)
        self.count += 1
        return 0


@pytest.mark.slow
@pytest.mark.parametrize("engine", ["cpu", pytest.param("cuda", marks=pytest.mark.needs("c++"))])
def test_the_functions_have_the_same_bits_on_every_engine_and_normal_is_normal(engine, monkeypatch):
    monkeypatch.setenv("TTNN_CUDA_ON_HOST", "1")
    keys = ("experiment=general", "env=cartpole_v1", "seeds=4", "total_steps=400", "report=false")
    found, expected = (
        ttnn.train(*keys, f"engine={x}", agent=Calculator, out=x).agent.state_dict()
        for x in (engine, "python")
    )
    assert_same(found, expected)
    assert scipy.stats.kstest(found["own.found"][..., 0].flatten(), "norm").pvalue > 0.01
    assert torch.allclose(found["own.found"][..., 2], found["own.found"][..., 0].tanh())
