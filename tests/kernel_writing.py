"""Small kernels from source text, random ones among them, and their results under each backend."""

import functools
import hashlib
import importlib.util
import sys
import tempfile
import textwrap
from pathlib import Path

import numpy as np
import torch

from ttnn.compiler import cpu, cuda, python
from ttnn.compiler.binding import bind
from ttnn.compiler.values import KernelError

HEAD = """\
import math
import numpy as np
from ttnn.compiler.fields import Part, Role, state

LIMITS, TABLE = (-1.5, 0.25, 4), np.arange(3)


def halves(number, by=2):
    return number // by, number % by


class Counter(Part):
    def __init__(self):
        self.step, self.count = 3, state(Role.EXCHANGE, "")

    def next(self):
        self.count += self.step
        return self.count


class Base(Part):
    def __init__(self):
        self.n, self.m = state(Role.EXCHANGE, ""), state(Role.EXCHANGE, "")
        self.x, self.y = (state(Role.EXCHANGE, "", dtype=np.float64) for _ in range(2))
        self.w = state(Role.EXCHANGE, "", 4, dtype=np.int16)
        self.v = state(Role.EXCHANGE, "", 3, 2, dtype=np.float64)
        self.counter, self.rate, self.name = Counter(), 0.375, "text"

    def twice(self, number):
        return 2 * number


class Kernel(Base):
    def twice(self, number):
        return super().twice(number) + 1

    def run(self, argument):
"""
FIRST_LINE = HEAD.count("\n") + 1
INPUTS = {
    "n": [7, -7, 0, 3, -1, 12],
    "m": [2, 2, -3, -2, 5, 1],
    "x": [7.5, -7.5, 0.0, 0.1, -1e-3, 2.5],
    "y": [2.0, 2.0, -0.3, -0.7, 1e9, 0.5],
    "w": [[1, 2, 3, 4]] * 6,
    "v": [[[0.5, -1.0], [2.25, 0.0], [-3.0, 1e-3]]] * 6,
}


@functools.cache
def _folder():
    return tempfile.TemporaryDirectory()


def module_of(text):
    path = Path(_folder().name, f"kernel_{hashlib.sha256(text.encode()).hexdigest()[:12]}.py")
    path.write_text(text, "utf-8")
    spec = importlib.util.spec_from_file_location(path.stem, path)
    spec.loader.exec_module(
        module := sys.modules.setdefault(path.stem, importlib.util.module_from_spec(spec))
    )
    return module


def kernel_of(body):
    """body: that of `run`."""
    text = HEAD + textwrap.indent(textwrap.dedent(body).strip("\n") + "\nreturn 0\n", " " * 8)
    return module_of(text).Kernel()


def results(kernel, backend):
    """For each row of INPUTS the state afterwards, as lists; or the exception, if it fails."""
    bound, found = bind(kernel, {}, torch.zeros(1, dtype=torch.int64)), []
    if backend is cuda:
        run = functools.partial(cuda.Runner(bound).run, 1)
    else:
        run = functools.partial(backend.Runner(bound.layout, bound.arrays(), bound.modes).run, 0, 1, 1)
    faults = (ArithmeticError, IndexError, ValueError) if backend is python else KernelError
    for row in range(len(INPUTS["n"])):
        for name, buffer in bound.buffers.items():
            buffer[0] = torch.tensor(INPUTS[name][row] if name in INPUTS else 0, dtype=buffer.dtype)
        try:
            run()
            found.append({name: buffer[0].tolist() for name, buffer in bound.buffers.items()})
        except faults as error:
            found.append(error)
    return found


def agreed(body, signed_zeros=True):
    """CPython's results, after checking that LLVM's code and the C give the same, or fail where it does."""
    kernel = kernel_of(body)
    expected = results(kernel, python)

    def comparable(row):
        if isinstance(row, Exception):
            return "fails"
        return {
            name: repr((np.array(x) + (-0.0 if signed_zeros else 0.0)).tolist()) for name, x in row.items()
        }

    for backend in (cpu, cuda):
        assert list(map(comparable, results(kernel, backend))) == list(map(comparable, expected)), body
    return expected


class RandomKernel:
    """Integers are cut down at each assignment, so that none leaves the 53 bits of a float."""

    counted, count, float_powers = "self.counter.next()", "self.counter.count", True
    sources = ("self.w", "(-1, 10)", "(b, 2)")

    def __init__(self, random):
        self.random, self.counters = random, []

    def entry(self, kind, text):
        return text

    def pick(self, *choices):
        chosen = self.random.choice(choices)
        return chosen() if callable(chosen) else chosen

    def whole(self, depth=2):
        if depth == 0:
            literal = f"({self.random.randint(-4, 9)})"
            return self.pick(
                "a", "b", "self.n", "self.m", "argument", literal, literal, "True", *self.counters * 2
            )
        whole, real = (functools.partial(kind, depth - 1) for kind in (self.whole, self.real))
        return self.pick(
            whole,
            lambda: (
                f"({whole()} {self.pick(*['+', '-', '*', '+', '-', '&', '|', '^', 'and', 'or'])} {whole()})"
            ),
            lambda: (
                f"({whole()} {self.pick('//', '%')} ({whole()} or {self.pick('3', '-4', '-3', '0', '8')}))"
            ),
            lambda: f"({whole()} {self.pick('<<', '>>')} ({whole()} % 6))",
            lambda: f"({self.whole(0)} ** {self.pick('2', '3', '0', 'abs(self.m)')})",
            lambda: f"({self.pick('-', '+', 'not ')}{whole()})",
            lambda: f"(~({whole()} + 1))",
            lambda: f"{self.pick('min', 'max')}({whole()}, {whole()}, {whole()})",
            lambda: f"{self.pick('abs', 'int', 'bool', 'self.twice')}({whole()})",
            lambda: f"{self.pick('int', 'round')}(min(max({real()}, -99), 99))",
            lambda: f"({whole()} if {self.test(depth - 1)} else {whole()})",
            lambda: self.test(depth - 1),
            lambda: self.entry("int", f"self.w[{self.index(4, depth - 1)}]"),
            lambda: f"halves({whole()}, by=3)[{self.pick('0', '1', '-1', 'a % 2')}]",
            f"({self.counted} % 17)",
            f"{self.count} % 5",
        )

    def real(self, depth=2):
        if depth == 0:
            return self.pick(
                "c", "d", "self.x", "self.y", "self.rate", "2.0", "(-0.3)", "1e-3", "math.pi", "LIMITS[1]"
            )
        real = functools.partial(self.real, depth - 1)
        either = lambda: self.pick(real, real, lambda: self.whole(depth - 1))  # noqa: E731
        power = lambda: f"(({real()} + 0.5) ** {self.pick('2', '3', '2.0', '-1', '-2', 'self.m')})"  # noqa: E731
        return self.pick(
            real,
            lambda: f"({real()} {self.pick(*['+', '-', '*', '+', '-', '*', 'and', 'or'])} {either()})",
            lambda: (
                f"({either()} {self.pick('/', '//', '%')} ({real()} or {self.pick('0.5', '-2.0', '0.0')}))"
            ),
            lambda: f"({self.whole(depth - 1)} / {self.pick('3', '(self.m)', '-7')})",
            power if self.float_powers else real,
            lambda: f"(-{real()})",
            lambda: f"{self.pick('min', 'max')}({either()}, {real()})",
            lambda: f"{self.pick('abs', 'float', 'self.twice')}({real()})",
            lambda: f"({real()} if {self.test(depth - 1)} else {either()})",
            lambda: self.entry("float", f"self.v[{self.index(3, depth - 1)}, {self.index(2, depth - 1)}]"),
            lambda: f"LIMITS[{self.index(3, depth - 1)}]",
        )

    def index(self, length, depth):
        return f"{self.whole(depth)} % {2 * length + self.pick(*[0] * 9, 1)} - {length}"

    def test(self, depth=1):
        def chain():
            parts = [self.number(depth)]
            for _ in range(self.pick(1, 1, 2, 3)):
                parts += [self.pick("<", "<=", ">", ">=", "==", "!="), self.number(depth)]
            return f"({' '.join(parts)})"

        return self.pick(chain, chain, lambda: f"({chain()} {self.pick('and', 'or', 'and not')} {chain()})")

    def number(self, depth):
        return self.random.choice([self.whole, self.whole, self.real])(depth)

    def small(self):
        return f"({self.whole()} + 50) % 101 - 50"

    def block(self, depth, in_loop=False):
        lines = [line for _ in range(self.random.randint(1, 3)) for line in self.statement(depth, in_loop)]
        return [f"    {line}" for line in lines]

    def loop(self, depth):
        name = self.pick("i", "j", "a")
        limits = self.pick(
            "4", "3, -1, -1", "-1, 2", "self.m", "b % 5, -3, -2", "0, 5, self.m", "self.n % 4, 6, 2"
        )
        source = self.pick(*[f"range({limits})"] * 3, "reversed(range(3))", *self.sources)
        self.counters.append(name)
        lines = [f"for {name} in {source}:", *self.block(depth - 1, not source.startswith("("))]
        self.counters.pop()
        return lines

    def statement(self, depth, in_loop):
        simple = [
            lambda: [f"{self.pick('a', 'b', 'self.n', 'a = b')} = {self.small()}"],
            lambda: [f"{self.pick('c', 'd', 'self.x', 'self.y')} {self.pick('=', '+=', '*=')} {self.real()}"],
            lambda: [f"self.w[{self.index(4, 1)}] {self.pick('=', '^=', '&=')} {self.small()}"],
            lambda: [
                f"self.v[{self.index(3, 1)}, {self.index(2, 1)}] {self.pick('=', '-=')} {self.number(2)}"
            ],
            lambda: [
                self.pick(
                    "a, b = b, a", "c, self.x = self.x, c", "self.w[0], self.w[-1] = self.w[-1], self.w[0]"
                )
            ],
            lambda: [f"a, self.w[a % 4], b = {self.small()}, b, a"],
            lambda: [f"a, b = halves({self.small()})"],
            lambda: [f"d = {self.whole()}"],
            lambda: [
                f"if {self.test()}:",
                f"    {self.pick('break', 'continue') if in_loop else 'self.m = 3'}",
            ],
        ]
        nested = [
            lambda: [
                f"if {self.test()}:",
                *self.block(depth - 1, in_loop),
                "else:",
                *self.block(depth - 1, in_loop),
            ],
            lambda: self.loop(depth),
            lambda: self.loop(depth),
            lambda: [f"while {self.counted} % 4:", f"    c += {self.real(0)}"],
        ]
        return self.pick(*simple, *nested * (depth > 0))

    def body(self):
        lines = [line for _ in range(6) for line in self.statement(2, False)]
        last = "self.n, self.m, self.x, self.y = self.n + 101 * a, self.m + 101 * b, self.x + c, self.y - d"
        return "\n".join(["a, b, c, d = self.m, 4, self.y, 0", *lines, last])
