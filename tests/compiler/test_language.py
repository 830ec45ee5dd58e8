import math
import random
import re
from pathlib import Path

import numpy as np
import pytest
import random_agents
from hypothesis import given, settings
from hypothesis import strategies as st
from kernel_writing import FIRST_LINE, INPUTS, RandomKernel, agreed, kernel_of, module_of, results

import ttnn
from ttnn.compiler import arithmetic, cpu, cuda, operators, python
from ttnn.compiler.tree import Local, Range
from ttnn.config.presets import compose
from ttnn.config.section import Custom
from ttnn.runs.run import Run


def random_kernels_agree(seed):
    # A name that holds an integer in CPython may hold a real in compiled code, and only floats have -0.0.
    return agreed(RandomKernel(random.Random(seed)).body(), signed_zeros=False)


@settings(max_examples=12)
@given(st.integers(0, 2**32))
def test_random_kernels_agree(seed):
    random_kernels_agree(seed)


@pytest.mark.parametrize("seed", range(4))
def test_a_random_agent_has_the_state_of_its_plain_class(seed):
    random_agents.compare(seed, ("python", "cpu"))


@pytest.mark.slow
def test_most_random_agents_play_to_their_end():
    outcomes = [random_agents.compare(seed, ("cpu",)) for seed in range(4, 24)]
    assert outcomes.count("equal") >= 8 and "fails" in outcomes


@pytest.mark.slow
def test_many_random_kernels_agree_and_few_of_their_runs_fail():
    rows = [row for seed in range(60) for row in random_kernels_agree(seed)]
    assert 0.02 < sum(isinstance(row, Exception) for row in rows) / len(rows) < 0.5


@pytest.mark.parametrize(
    ("body", "name", "expected"),
    [
        ("self.n = 0\nfor i in range(3, -1, -1): self.n = 10 * self.n + i + 1", "n", [4321] * 6),
        ("self.n = 0\nfor i in range(-1, 2):\n    if i < 0: self.n += 5", "n", [5] * 6),
        ("self.x = self.x // 2.0", "x", [3.0, -4.0, 0.0, 0.0, -1.0, 1.0]),
        ("self.n = self.n or 5", "n", [7, -7, 5, 3, -1, 12]),
        (
            "self.w[-1] = 9\nself.w[self.m % 2 - 4] = 8",
            "w",
            [[8, 2, 3, 9]] * 2 + [[1, 8, 3, 9], [8, 2, 3, 9]] + [[1, 8, 3, 9]] * 2,
        ),
        ("self.x = self.x ** 2", "x", [56.25, 56.25, 0.0, 0.1 * 0.1, 1e-3 * 1e-3, 6.25]),
        ("self.x = self.x % 2", "x", [1.5, 0.5, 0.0, 0.1, 1.999, 0.5]),
        ("self.n, self.m = self.m, self.n", "m", [7, -7, 0, 3, -1, 12]),
        ("self.n = -1 <= self.n < 7 != self.m", "n", [0, 0, 1, 1, 1, 0]),
        ("a, b = halves(self.n)\nself.n = 10 * a + b", "n", [31, -39, 0, 11, -9, 60]),
        ("self.n = self.n // self.m * 100 + self.n % self.m", "n", [301, -399, 0, -201, -96, 1200]),
        (
            "self.n = self.counter.count + self.counter.next() * 10 + self.counter.next() * 100",
            "n",
            [630] * 6,
        ),
        ("self.n = self.twice(self.n)", "n", [15, -13, 1, 7, -1, 25]),
        ("self.n = round(self.x) + (self.n >> 70)", "n", [8, -9, 0, 0, -1, 2]),
        ("total = 0\nfor limit in LIMITS: total += limit\nself.x = total", "x", [2.75] * 6),
        ("self.w[0] = 40_000", "w", [[40_000 - 2**16, 2, 3, 4]] * 6),
        ("self.x = 1.1\nself.x **= 7", "x", [1.1 * (1.1 * 1.1) * ((1.1 * 1.1) * (1.1 * 1.1))] * 6),
        ("double, größe, agent = 1, 2, self.m\nself.n = double + größe + agent", "n", [5, 5, 0, 1, 8, 4]),
    ],
)
def test_ordinary_python_has_its_meaning(body, name, expected):
    assert [row[name] for row in agreed(body)] == expected


@pytest.mark.parametrize(
    ("body", "fault"),
    [
        ("self.w[self.n] = 1", "an index of w is out of range"),
        ("self.x = self.v[0, self.m]", "an index of v is out of range"),
        ("self.x = LIMITS[self.n]", "an index of a tuple is out of range"),
        ("self.n = 1 // self.n", "division by zero"),
        ("self.x = 1 / self.x", "division by zero"),
        ("self.n = self.n * 2**60", "an integer does not fit 64 bits"),
        ("self.n = self.n + 2**62 - 7 + 2**62", "an integer does not fit 64 bits"),
        ("self.n = -(2**62) - self.n - 2**62", "an integer does not fit 64 bits"),
        ("self.n = self.n ** 20", "an integer does not fit 64 bits"),
        ("self.n = self.n << 61", "an integer does not fit 64 bits"),
        ("self.n = 1 << self.m", "a shift by a negative count"),
        ("self.n = int(self.y * 1e308 * 0)", "NaN or a huge float"),
        ("for i in range(0, 3, self.n): pass", "a step of zero"),
    ],
)
def test_where_python_raises_compiled_code_stops_and_names_the_line(body, fault):
    assert any(isinstance(row, Exception) for row in agreed(body))
    for backend in (cpu, cuda):
        (message,) = {str(row) for row in results(kernel_of(body), backend) if isinstance(row, Exception)}
        assert re.search(rf"kernel_\w+\.py, line {FIRST_LINE}: {fault}", message)


@pytest.mark.parametrize(
    ("body", "advice"),
    [
        ("a = {1, 2}", "cannot say `{1, 2}`"),
        ("self.x = math.sin(self.x)", "cannot call sin"),
        ("self.x = self.v.sum()", "takes a flat array"),
        ("self.x = self.v * 2", "is an array"),
        ("self.x = self.v[0, 1, 1]", "has 2 axes"),
        ("self.w[::2] = 0", "step"),
        ("self.n = self.w[self.x]", "convert it with int()"),
        ("self.n = 0.5", "start it as 0.0"),
        ("self.x = self.x ** 0.5", "integer exponent"),
        ("self.n = self.x & 1", "& takes integers"),
        ("self.fresh = 1", "first value, in __init__"),
        ("self.n = self.missing", "no attribute missing"),
        ("self.n = self.name", "this is a str"),
        ("self.n = TABLE[0]", "that __init__ puts in self"),
        ("self.rate = 1.0", "is a setting"),
        ("self.w = self.v", "cannot be replaced"),
        ("self.n = 2**64", "64 bits"),
        ("self.n = unknown", "unknown is not defined"),
        ("self.n = later; later = 1", "later may be read before it is set"),
        ("self.run(1)", "calls itself"),
        ("self.twice()", "missing a required argument"),
        ("a, b = 1, 2, 3", "needs a tuple of 2 values"),
        ("a = 1; a = self.w", "one kind of value"),
        ("raise ValueError", "cannot say `raise ValueError`"),
        ("print(self.n)", "engine=python"),
    ],
)
def test_all_else_is_refused_with_its_file_and_line(body, advice):
    with pytest.raises(
        ttnn.TTNNError, match=rf"^\S+kernel_\w+\.py, line {FIRST_LINE}: .*{re.escape(advice)}"
    ):
        results(kernel_of(body), cpu)


@pytest.mark.parametrize(
    ("body", "line"),
    [
        ("if self.n:\n    a = 1\nself.m = a", 2),
        ("for i in range(self.n):\n    pass\nself.m = i", 2),
        ("if self.n:\n    return 1, 2", 2),
        ("while self.n:\n    self.n -= 1\nelse:\n    pass", 0),
    ],
)
def test_what_only_some_paths_do_is_refused_too(body, line):
    with pytest.raises(ttnn.TTNNError, match=f"line {FIRST_LINE + line}: "):
        results(kernel_of(body), cpu)


def test_in_python_a_kernel_can_print(capsys):
    results(kernel_of("print(self.n, self.w[0])"), python)
    assert capsys.readouterr().out.splitlines() == [f"{n} 1" for n in INPUTS["n"]]


@given(st.floats(), st.floats().filter(bool))
def test_a_reals_floor_division_and_modulo_are_cpythons(value, divisor):
    found = arithmetic.float_floor_quotient(value, divisor), arithmetic.float_modulo(value, divisor)
    assert repr(found) == repr((value // divisor, value % divisor))


@given(st.floats(0.1, 10), st.integers(-20, 20))
def test_a_reals_power_is_close_to_the_platforms(base, exponent):
    assert math.isclose(arithmetic.float_power(base, exponent), base**exponent, rel_tol=1e-14)


@pytest.mark.parametrize(
    "sign", [*["+", "-", "*", "//", "%", "<<", ">>", "&", "|", "^", "min", "max"], *operators.COMPARISONS]
)
@settings(max_examples=60)
@given(*[st.lists(st.integers(-40, 40), min_size=3, max_size=3).map(sorted)] * 2)
def test_an_operations_range_holds_its_value(sign, left, right):
    if (sign in ("//", "%") and not right[1]) or (sign in ("<<", ">>") and right[1] < 0):
        return
    low, high, _ = operators.operation(
        sign, Local(Range(*left[::2]), "x"), Local(Range(*right[::2]), "y")
    ).range
    assert low <= operators.MEANINGS[sign](left[1], right[1]) <= high


@pytest.mark.parametrize(
    ("body", "expected"),
    [
        ("t = 0\nfor i in range(3): t += i\nfor i in (-1, 10): t += 100 * (i < 0) + abs(i)\nself.n = t", 114),
        ("for d in range(3): pass\nfor d in (-1, 1): self.w[d] = 7\nself.n = self.w[3] + self.w[1]", 14),
        ("self.n = 0\nfor i in self.w: self.n += i\nfor i in (-5, 70000): self.n += i > 40000", 11),
        ("for i in (1, 2): pass\nif self.m > 99:\n    for i in (3, 4): pass\nself.n = i", 2),
        ("self.n = 0\nfor t in (1, 1000):\n    x = t + self.m % 1\n    self.n += x > 1", 1),
        ("self.n = int(8 * 2 ** -(self.m % 1 + 3))", 1),
        ("self.n = 0\nself.w[self.counter.next()] **= 2\nself.n = self.counter.count + self.w[3]", 19),
        ("self.n = (" + "7, " * 255 + "9)[255 + self.m % 1]", 9),
    ],
)
def test_names_and_operators_keep_pythons_value(body, expected):
    assert [row["n"] for row in agreed(body)] == [expected] * 6


AGENT = """
import functools, fractions
import numpy as np
import ttnn
SINGLE, SMALL, THIRD = np.float32(0.1), np.int8(100), fractions.Fraction(1, 3)

class Base(ttnn.KernelAgent):
    @property
    def bonus(self):
        return self.count

class Agent(Base):
    def __init__(self, variables, actions):
        self.count, self.out, self.__hidden, self.single = 5, 0.0, 3, np.float32(0.1)
        self.flags, self.tiny = np.array([True, False]), np.zeros(2, np.int8)
        self.look, self.looks = self.peek, (self.peek,)

    def peek(self):
        return self.count

    def flag(self):
        if self.count > 9:
            return False
        return self.flags[0]

    @functools.cached_property
    def kept(self):
        return self.count

    def act(self, observation):
        self.count -= 4
        {}
        return 0
"""


def compiled_out(line, engine):
    kind = module_of(AGENT.format(line)).Agent
    keys = ("experiment=general", "env=cartpole_v1", "env.max_steps=1", "seeds=1", f"engine={engine}")
    run = Run(compose(*keys, "agent._target_=own.Agent", kind=kind), custom=Custom(agent=kind))
    run.engine.advance(1)
    return run.agent.own.out.item()


@pytest.mark.parametrize("engine", ["python", "cpu", pytest.param("cuda", marks=pytest.mark.slow)])
@pytest.mark.parametrize(
    "line",
    [
        "self.out = super().bonus",
        "self.out = self.look() + 10 * self.looks[0]()",
        "self.__hidden += 1; self.out = self.__hidden ** 2",
        "self.out = ~self.count & ~(1 << self.count)",
    ],
)
def test_a_users_kernel_has_the_value_of_the_plain_class(line, engine, monkeypatch):
    monkeypatch.setenv("TTNN_CUDA_ON_HOST", "1")
    (plain := module_of(AGENT.format(line)).Agent(4, 2)).act(None)
    assert compiled_out(line, engine) == plain.out != 0


@pytest.mark.parametrize(
    ("line", "reason"),
    [
        ("self.out = ~self.flags[0]", "~ of a bool"),
        ("flag = self.flag(); self.out = ~flag", "~ of a bool"),
        ("self.out = ~(observation[0] > 0)", "~ of a bool"),
        ("self.out = SINGLE * 1010", "SINGLE is a float32"),
        ("self.out = SMALL * 2", "SMALL is a int8"),
        ("self.out = self.single * 3", "self.single is a float32"),
        ("self.out = THIRD", "THIRD is a Fraction"),
        ("self.out = self.kept", "computed on access"),
        ("for i in range(0, 2**63 - 1, 2**62 + 2**61): self.out += 1", "does not fit the 64 bits"),
    ],
)
def test_what_cannot_have_the_plain_classs_value_is_refused(line, reason):
    with pytest.raises(ttnn.TTNNError, match=rf"line 32: .*{re.escape(reason)}"):
        compiled_out(line, "cpu")


def test_a_helper_that_was_edited_after_its_import_is_refused(monkeypatch):
    helper = module_of("def gain(x):\n    return x + 1\n")
    Path(helper.__file__).write_text("def gain(x):\n    return x + 1000\n")
    with pytest.raises(ttnn.TTNNError, match="edited since its import"):
        monkeypatch.setattr(np, "helper", helper, raising=False)
        compiled_out("self.out = np.helper.gain(1)", "cpu")


def test_python_stops_an_endless_loop(monkeypatch):
    monkeypatch.setattr(python, "MOST_ROUNDS", 1000)
    with pytest.raises(ttnn.TTNNError, match=r"seems never to end.*line 32"):
        compiled_out("while self.count: self.out += 1", "python")
