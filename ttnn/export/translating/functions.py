"""One function of the learner, statement by statement."""

import ast
import inspect
from collections.abc import Callable
from typing import Any

import numpy as np

from ttnn.export.translating import values
from ttnn.export.translating.program import Function, Program, parsed
from ttnn.export.translating.values import FLAG, HIGH_32, REAL, Range, Value, constant

RECORDS = ("agent", "lane")
SMALL_STATEMENTS = 2  # of a function that is always inlined
RESULT = ""  # as a local's name


def _random_below(key: Value, counter: Value, count: Value) -> Value:
    code = f"random_below({key.code}, {counter.code}, {count.passed_as('int32_t')})"
    return values.made(
        code, Range(0, max(min(count.range.high, HIGH_32) - 1, 0)), "int32_t", is_compound=False
    )


BUILT_IN: dict[str, Callable[..., Value]] = {
    "min": lambda *pair: values.extreme(min, *pair),
    "max": lambda *pair: values.extreme(max, *pair),
    "abs": values.magnitude,
    "int": values.whole,
    "np.rint": lambda *given: values.called("nearest_whole", REAL, "double", *given),
    "random_bits": lambda *given: values.called("random_bits", Range(), "int64_t", *given),
    "wrapping_sum": lambda *given: values.called("wrapping_sum", Range(), "int64_t", *given),
    "random_below": _random_below,
}


def call(program: Program, compiled: Any, arguments: list[Value]) -> Value:
    """arguments: those after the records. A call that does nothing is a constant."""
    function = getattr(compiled, "py_func", compiled)
    name, function = function.__name__.strip("_"), getattr(function, "plain", function)
    name = f"{function.__module__.rpartition('.')[2]}_{name}"
    parameters = [x.arg for x in parsed(function).args.args if x.arg not in RECORDS]
    given = dict(zip(parameters, arguments, strict=True))
    for parameter, argument in given.items():
        program.widen((name, parameter), argument.range)
    if name not in program.functions:
        translated = _Translation(program, name, function).whole(parameters)
        program.functions[name] = translated
    found, result = program.functions[name], program.ranges.get((name, RESULT))
    assert all(x.is_pure for x in arguments), name
    if found.is_pure and (result is None or result.low == result.high):
        return constant(result.low if result else 0)
    listed = [
        x if x == "agent" else given[x].passed_as(program.ranges[name, x].type) for x in found.parameters
    ]
    result = result or Range()
    return Value(f"{name}({', '.join(listed)})", result, result.type, found.is_pure)


def _block(head: str, lines: list[str]) -> list[str]:
    return [f"{head} {{", *(f"    {line}" for line in lines), "}"]


class _Translation:
    def __init__(self, program: Program, name: str, function: Callable[..., Any]) -> None:
        self.program, self.name, self.function = program, name, function
        self.outer = function.__globals__ | dict(inspect.getclosurevars(function).nonlocals)
        self.locals: dict[str, None] = {}
        self.is_pure = True

    def whole(self, parameters: list[str]) -> Function:
        body = "\n".join(f"    {line}" for line in self.statements(parsed(self.function).body))
        kept = [x for x in parameters if self._is_needed(x) or f" {x} = " in body]
        declared = [f"{self._range(x).type} {x}" for x in kept]
        if "agent" in body:
            kept, declared = ["agent", *kept], [f"{'const ' * self.is_pure}AGENT *agent", *declared]
        by_type: dict[str, list[str]] = {}
        for name in (x for x in self.locals if x not in kept and (f" {x} " in body or f"({x} = " in body)):
            by_type.setdefault(self._range(name).type, []).append(f"{name} = 0")
        result = self.program.ranges.get((self.name, RESULT))
        comment = " ".join((inspect.getdoc(self.function) or "").replace("`", "").split())
        is_small = body.count(";") <= SMALL_STATEMENTS and "for (" not in body
        lines = [f"/* {comment} */"] * bool(comment)
        kind = f"{'INLINED' if is_small else 'static'} {result.type if result else 'void'}"
        lines += [f"{kind} {self.name}({', '.join(declared) or 'void'})", "{"]
        lines += [f"    {kind} {', '.join(names)};" for kind, names in by_type.items()]
        return Function(kept, "\n".join([*lines, "", body, "}\n"]), self.is_pure)

    def _range(self, local: str) -> Range:
        return self.program.ranges[self.name, local]

    def _is_needed(self, local: str) -> bool:
        return (self.name, local) not in self.program.dead

    def value(self, node: ast.expr, is_index: bool = False) -> Value:
        match node:
            case ast.Constant(known):
                return constant(known)
            case ast.Name(name) if (self.name, name) in self.program.ranges:
                return values.made(name, self._range(name), self._range(name).type, is_compound=False)
            case ast.Name(name):
                return self.program.named(name, self.outer[name])
            case ast.Attribute(_, name) if name in self.program.numbers:
                found = self.program.numbers[name]
                return (
                    found if found.known is None else self.program.named(f"AGENT_{name.upper()}", found.known)
                )
            case ast.Attribute() | ast.Subscript():
                return self._element(node)[1]
            case ast.BinOp(left, kind, right):
                is_index &= isinstance(kind, ast.Add | ast.Sub | ast.Mult)
                return values.arithmetic(
                    type(kind), self.value(left, is_index), self.value(right, is_index), is_index
                )
            case ast.UnaryOp(ast.Not(), operand):
                flag = values.truth(self.value(operand))
                found = constant(0)._replace(
                    code=f"!{flag.operand}", range=FLAG, is_pure=flag.is_pure, known=None
                )
                return found if flag.known is None else constant(not flag.known)
            case ast.UnaryOp(kind, operand):
                zero = constant(-1 if isinstance(kind, ast.Invert) else 0)
                return values.arithmetic(ast.Sub, zero, self.value(operand))
            case ast.Compare(left, [kind], [right]):
                return values.comparison(type(kind), self.value(left), self.value(right))
            case ast.BoolOp(kind, [first, *others]):
                found, is_and = values.truth(self.value(first)), isinstance(kind, ast.And)
                for other in others:
                    if found.known is None or bool(found.known) == is_and:
                        further = values.truth(self.value(other))
                        found = values.logic(is_and, found, further) if found.known is None else further
                return found
            case ast.IfExp(test, chosen, other):
                if (flag := values.truth(self.value(test))).known is not None:
                    return self.value(chosen if flag.known else other, is_index)
                return values.either(flag, self.value(chosen), self.value(other))
            case ast.Call(function, given):
                if (name := ast.unparse(function)) == "prefetch":
                    return constant(0)
                arguments = [self.value(x) for x in given if ast.unparse(x) not in RECORDS]
                if name in BUILT_IN:
                    return BUILT_IN[name](*arguments)
                first_name, _, attribute = name.partition(".")
                outer = self.outer[first_name]
                found = call(self.program, getattr(outer, attribute) if attribute else outer, arguments)
                self.is_pure &= found.is_pure
                return found
        raise NotImplementedError(f"{self.name}: {ast.unparse(node)}")

    def _element(self, node: ast.expr) -> tuple[str, Value]:
        """Returns the name of its array too."""
        field, index = (
            (node.value, self.value(node.slice, True))
            if isinstance(node, ast.Subscript)
            else (node, constant(0))
        )
        assert isinstance(field, ast.Attribute)
        name, array = field.attr, self.program.arrays[field.attr]
        found, place = self.program.range_in(name), f"[{index.code}]" * (array.size > 1)
        if not self.program.is_table(name):
            return name, values.made(f"agent->{name}{place}", found, found.type, is_compound=False)
        assert array.values is not None
        if array.size <= 1 or (index.known is not None and 0 <= index.known < array.size):
            return name, constant(np.append(array.values, 0)[index.known or 0].item())
        return name, values.made(f"start_{name}{place}", found, found.type, is_compound=False)

    def _assign(self, target: ast.expr, value: Value, kind: ast.operator | None = None) -> list[str]:
        """kind: that of an augmented assignment."""
        program, given = self.program, value
        value = value if kind is None else values.arithmetic(type(kind), self.value(target), value)
        if isinstance(target, ast.Name):
            key, code = (self.name, target.id), target.id
            program.widen(key, value.range)
            self.locals[code], stored = None, self._range(code).type
        else:
            field = target.value if isinstance(target, ast.Subscript) else target
            assert isinstance(field, ast.Attribute)
            key, array = field.attr, program.arrays[field.attr]  # type: ignore[assignment]
            if (
                array.is_idle
                or not array.size
                or (
                    program.is_table(field.attr)
                    and program.range_in(field.attr) == value.range
                    and value.known is not None
                )
            ):
                return [f"{given.code};"] * (not given.is_pure)
            program.written.add(field.attr)
            program.widen(
                key, Range(0, 0) | (Range() if value.type == "double" else value.range), array.limits
            )
            place = (
                f"[{self.value(target.slice, True).code}]"
                if isinstance(target, ast.Subscript) and array.size > 1
                else ""
            )
            code, stored = f"agent->{key}{place}", program.range_in(field.attr).stored_type
            self.is_pure &= key in program.dead
        if key in program.dead or value.code == code:
            return [f"{given.code};"] * (not given.is_pure)
        if isinstance(kind, ast.Add) and value.type == stored:
            return [f"{code} += {given.passed_as(stored)};"]
        return [f"{code} = {value.passed_as(stored)};"]

    def statements(self, nodes: list[ast.stmt]) -> list[str]:
        lines: list[str] = []
        for node in nodes:
            lines += self._statement(node)
            if lines and lines[-1].startswith(("return", "break", "continue")):
                break
        return lines

    def _statement(self, node: ast.stmt) -> list[str]:
        match node:
            case ast.Pass() | ast.Expr(ast.Constant()):
                return []
            case ast.Break() | ast.Continue() | ast.Return(None):
                return [f"{ast.unparse(node)};"]
            case ast.Expr(effect):
                return [] if (found := self.value(effect)).is_pure else [f"{found.code};"]
            case ast.Return(ast.expr() as result):
                self.program.widen((self.name, RESULT), (found := self.value(result)).range)
                return [f"return {found.passed_as(self._range(RESULT).type)};"]
            case ast.Assign([ast.Tuple(targets)], ast.Tuple(sources)):
                for place, source in enumerate(sources):  # in C they follow one another
                    assert not {*map(ast.unparse, ast.walk(source))} & {*map(ast.unparse, targets[:place])}
                return [
                    line
                    for x, y in zip(targets, sources, strict=True)
                    for line in self._assign(x, self.value(y))
                ]
            case ast.Assign([target], source):
                return self._assign(target, self.value(source))
            case ast.AugAssign(target, kind, source):
                return self._assign(target, self.value(source), kind)
            case ast.If(test, body, others):
                return self._if(values.truth(self.value(test)), body, others)
            case ast.While(test, body):
                flag = values.truth(self.value(test))
                return [] if flag.known == 0 else _block(f"while ({flag.code})", self.statements(body))
            case ast.For(ast.Name(name), ast.Call(ast.Name("range"), limits), body):
                return self._for(name, [self.value(x, True) for x in limits], body)
        raise NotImplementedError(f"{self.name}: {ast.unparse(node)}")

    def _if(self, flag: Value, body: list[ast.stmt], others: list[ast.stmt]) -> list[str]:
        if flag.known is not None:
            return self.statements(body if flag.known else others)
        chosen, other = self.statements(body), self.statements(others)
        if not chosen:
            return _block(f"if (!{flag.operand})", other) if other or not flag.is_pure else []
        lines = _block(f"if ({flag.code})", chosen)
        return lines[:-1] + _block("} else", other) if other else lines

    def _for(self, name: str, limits: list[Value], body: list[ast.stmt]) -> list[str]:
        """Its limits fit 32 bits, as they are sizes."""
        start, stop, step = [*[constant(0)] * (len(limits) == 1), *limits, constant(1)][:3]
        if stop.range.high <= start.range.low:
            return []
        self.program.widen(
            (self.name, name), Range(max(start.range.low, 0), min(stop.range.high, HIGH_32) - 1)
        )
        self.locals[name] = None
        lines, own = self.statements(body), self._range(name)
        is_once = own.low == own.high and None not in (start.known, stop.known)
        if not lines or (is_once and not any(x.strip() in ("break;", "continue;") for x in lines)):
            return lines
        first, end = f"{name} = {start.passed_as('int32_t')}", stop.code
        if stop.known is None:  # the body may change what it is made from
            self.locals[end := f"{name}_end"] = None
            self.program.widen((self.name, end), Range(0, HIGH_32))
            first += f", {end} = {stop.passed_as('int32_t')}"
        return _block(f"for ({first}; {name} < {end}; {name} += {step.passed_as('int32_t')})", lines)
