"""Random kernels as a user would write them. Their oracle is the same class in plain CPython."""

import random
import tempfile
import textwrap

import numpy as np
from kernel_writing import RandomKernel, module_of

import ttnn

STEPS = 4
TYPES = ("int8", "uint8", "int16", "uint16", "int32", "uint32", "int64", "float64", "bool")
HEAD = f"""\
import math
import numpy as np
import ttnn

LIMITS, SINGLE, SMALL, WIDE = (-1.5, 0.25, 4), np.float32(0.1), np.int8(100), np.int64(-3)


def halves(number, by=2):
    return number // by, number % by


class Base(ttnn.KernelAgent):
    @property
    def bonus(self):
        return self.n % 7

    def twice(self, number):
        return 2 * number


class Agent(Base):
    def __init__(self, variables, actions):
        self.n, self.m, self.x, self.y, self.rate, self.count = 7, 2, 7.5, -0.3, 0.375, 0
        self.w, self.v = np.array([1, 2, 3, 4], np.int16), np.array([[0.5, -1], [2.25, 0], [-3, 1e-3]])
        {"; ".join(f"self.of_{name} = np.array([1, 0, 3]).astype('{name}')" for name in TYPES)}
        self.look, self.single = self.next, np.float32([0.1, 0.7])

    @property
    def bonus(self):
        return super().bonus + 1

    def twice(self, number):
        return super().twice(number) + 1

    def next(self):
        self.count += 3
        return self.count

    def act(self, observation):
        argument = 1
"""
REFUSABLE = ("int(~self.of_bool[a % 3])", "int(SINGLE * 1010)", "int(SMALL + 1)", "int(self.single[0] * 30)")
"""These mean something else for a Python number than for numpy's, so they may be refused."""


class RandomAgent(RandomKernel):
    """An entry of an array is read through `int` or `float`, as the language says that it is."""

    counted, count, float_powers = "self.next()", "self.count", False
    sources = ("(-1, 10)", "(b, 2)", "(3, -2, 70)")

    def __init__(self, random, has_arrays):
        super().__init__(random)
        self.has_arrays, self.left_out = has_arrays, random.getrandbits(16) | random.getrandbits(16)

    def pick_rare(self, *choices):
        """A kernel has only a few of the rare constructs, so that a fault in one does not hide the others."""
        return self.pick(
            *(x for place, x in enumerate(choices) if place == 0 or not self.left_out >> place & 1)
        )

    def entry(self, kind, text):
        return f"{kind}({text})"

    def whole(self, depth=2):
        if depth == 0 or self.random.random() > 0.15:
            return super().whole(depth)
        if self.random.random() < 0.02:
            return self.pick(*REFUSABLE)
        plain = ["int(WIDE)", "super().bonus", "self.bonus", "(self.look() % 5)", "int(8 * 2 ** -(a % 3))"]
        plain.append(f"int(self.of_{self.pick(*TYPES)}[{self.index(3, 0)}])")
        of_arrays = [
            f"int(np.arg{self.pick('max', 'min')}(self.{self.pick('w', 'v[a % 3]', 'v[:, 1]', 'w[1:]')}))",
            f"int({self.pick('max', 'min', 'sum')}(self.of_int64[: a % 3 + 1]))",
            f"int((self.w > {self.whole(0)}).{self.pick('sum', 'any', 'all')}())",
            f"({self.whole(0)} in (1, 2, b))",
            f"((a, b) {self.pick('<', '==', '>=')} ({self.whole(0)}, 4))",
            f"len(self.w[{self.whole(0)} : {self.whole(0)}])",
        ]
        return self.pick_rare(*plain, *of_arrays * self.has_arrays)

    def sum_over_a_loop(self, name):
        """Its body rests on the loop's name, so that a wrong range of that name shows."""
        self.counters += [name] * 8
        term = self.pick(self.whole, self.test, f"abs({name})", f"({name} < {self.whole(0)})", f"{name} // 3")
        del self.counters[-8:]
        source = self.pick("range(3)", "range(2, 5)", *self.sources)
        return [f"for {name} in {source}:", f"    self.n = (3 * self.n + {term}) % 101"]

    def statement(self, depth, in_loop):
        if self.random.random() < 0.25:
            return [line for name in self.pick("ii", "ij", "aa") for line in self.sum_over_a_loop(name)]
        if self.random.random() > 0.25:
            return super().statement(depth, in_loop)
        name = self.pick(*TYPES)
        plain = [
            [f"self.of_{name}[{self.index(3, 1)}] = {self.whole()} % {2 if name == 'bool' else 100}"],
            ["self.of_int64[self.next() % 3] **= 2", "self.of_int64[self.count % 3] %= 9"],
        ]
        of_arrays = [
            [f"self.v[{self.index(3, 0)}] {self.pick('=', '+=', '*=')} {self.real(0)}"],
            [f"self.w[{self.whole(0)} : {self.whole(0)}] = {self.small()}"],
            [self.pick("self.w[1:] = self.w[:-1]", "self.w[:-1] = self.w[1:]", "self.v[0] = self.v[a % 3]")],
            [f"self.of_float64[:] = np.clip(self.v[:, b % 2] * {self.real(0)} - self.of_int64, -9, 9)"],
            ["for i, (j, row) in enumerate(zip((4, a), self.v)):", "    row[i] += j", "    b = i - j"],
        ]
        return self.pick_rare(*plain, *of_arrays * self.has_arrays)


def text_of(seed):
    """Every other kernel has array code."""
    body = RandomAgent(random.Random(seed), seed % 2).body()
    return HEAD + textwrap.indent(
        f"{body}\nself.n, self.m = self.n % 23 - 9, self.m % 7 - 3\nreturn 0\n", " " * 8
    )


def _plain_state(kind):
    plain = kind(4, 2)
    try:
        with np.errstate(all="ignore"):
            for _ in range(STEPS):
                plain.act(None)
    except (ArithmeticError, IndexError, ValueError):
        return None
    return vars(plain)


def compare(seed, engines, then=lambda folder, kind: None):
    """Returns "equal", "fails" or "refused", or raises an AssertionError. then: gets the last run."""
    kind = module_of(text := text_of(seed)).Agent
    expected = _plain_state(kind)
    keys = f"experiment=general env=cartpole_v1 env.max_steps={STEPS} seeds=1 total_steps=1"
    for engine in engines:
        with tempfile.TemporaryDirectory() as folder:
            try:
                agent = ttnn.train(
                    *keys.split(), "report=false", f"engine={engine}", agent=kind, out=folder
                ).agent
            except ttnn.TTNNError as error:
                if any(part in text for part in REFUSABLE):
                    return "refused"
                assert expected is None, f"seed {seed}, {engine}: {error}"
                continue
            assert expected is not None, f"seed {seed}, {engine}: it went on where Python raises"
            for name, found in agent.own.named_buffers(recurse=False):
                is_equal = np.array_equal(found[0].numpy(), expected[name], equal_nan=True)
                assert is_equal, f"seed {seed}, {engine}: {name} is {found[0]}, and not {expected[name]}"
            if engine == engines[-1]:
                then(folder, kind)
    return "fails" if expected is None else "equal"
