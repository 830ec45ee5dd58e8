"""Writes a program as LLVM's code, for the CPU. Settings and shapes stay variables, apart from `fixed` ones.

All functions share a frame of 64-bit words, which has each number of the kernel, and each array's address and
shape. `run(frame, first, last, argument)` calls the program's entry for each of those seeds, and sums its
results. It stops at a seed whose code has failed a check.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from llvmlite import ir

from ttnn.language import tree
from ttnn.language.fields import FAULT, Kind, Layout
from ttnn.language.operators import COMPARISONS, FITTING, WRAPPING, constant
from ttnn.language.tree import INT_32, Expression, Program, Range, Statement

NARROWED = ("+", "-", "*", "min", "max")
BIT, HALF, WORD, DOUBLE = ir.IntType(1), ir.IntType(32), ir.IntType(64), ir.DoubleType()
OF_WHOLE_NUMBERS = {
    "+": "add",
    "-": "sub",
    "*": "mul",
    "<<": "shl",
    ">>": "ashr",
    "&": "and_",
    "|": "or_",
    "^": "xor",
}
OF_REALS = {"+": "fadd", "-": "fsub", "*": "fmul", "/": "fdiv", "negative": "fneg"}
MOST_INLINED = 60  # nodes of a function with a loop
Slot = tuple[str, Any]
"""A field's path, and "value", an axis for its length, or for state "first" and "stride", in bytes.

An array's value is its address.
"""


def slots(program: Program, layout: Layout) -> list[Slot]:
    """The frame's words."""
    found: list[Slot] = []
    for path in sorted(program.used() | {FAULT}):
        field = layout.fields[path]
        entries = [
            "value",
            *range(len(field.shape)),
            *(("first", "stride") if field.kind is Kind.STATE else ()),
        ]
        found += [(path, entry) for entry in entries]
    return found


def _type(values: Range) -> Any:
    return DOUBLE if values.is_real else WORD


def _item(dtype: np.dtype) -> Any:
    return DOUBLE if dtype.kind == "f" else ir.IntType(8 * dtype.itemsize)


def _is_harmless(node: Expression) -> bool:
    """Whether it may be worked out where its value is not needed."""
    if isinstance(node, tree.Operation):
        return node.sign not in ("//", "%")
    return not (isinstance(node, tree.Call) or (isinstance(node, tree.Load) and node.indices))


class _Writer:
    def __init__(self, program: Program, layout: Layout) -> None:
        self.program, self.fields, self.module = program, layout.fields, ir.Module()
        self.slots = {slot: place for place, slot in enumerate(slots(program, layout))}
        self.functions: dict[str, Any] = {}
        self.aliasing = self.module.add_metadata(["kernel"])
        self.tags: dict[object, Any] = {}
        self.loops: list[dict[str, Any]] = []

    def _begin(self, name: str, result: Any, parameters: Sequence[Any]) -> Any:
        function = ir.Function(self.module, ir.FunctionType(result, [WORD.as_pointer(), *parameters]), name)
        function.attributes.add("nounwind")
        self.frame, self.builder = function.args[0], ir.IRBuilder(function.append_basic_block())
        self.frame.add_attribute("noalias")
        self.frame.attributes.dereferenceable = 8 * len(self.slots)
        return function

    def _apart(self, access: Any, name: object) -> Any:
        """Tells LLVM that no access under another name touches this memory."""
        if name not in self.tags:
            kind = self.module.add_metadata([str(name), self.aliasing, WORD(0)])
            self.tags[name] = self.module.add_metadata([kind, kind, WORD(0)])
        access.set_metadata("tbaa", self.tags[name])
        return access

    def _slot(self, slot: Slot, kind: Any) -> Any:
        place = self.builder.gep(self.frame, [WORD(self.slots[slot])], inbounds=True)
        return place if kind == WORD else self.builder.bitcast(place, kind.as_pointer())

    def _read(self, slot: Slot, kind: Any = WORD) -> Any:
        return self._apart(self.builder.load(self._slot(slot, kind)), slot)

    def _write(self, slot: Slot, value: Any) -> None:
        self._apart(self.builder.store(value, self._slot(slot, value.type)), slot)

    def _load(self, path: str, address: Any) -> Any:
        value, dtype = self._apart(self.builder.load(address), path), self.fields[path].dtype
        if dtype.itemsize == 8:
            return value
        return (self.builder.sext if dtype.kind == "i" else self.builder.zext)(value, WORD)

    def _store(self, path: str, address: Any, value: Any) -> None:
        dtype = self.fields[path].dtype
        value = value if dtype.itemsize == 8 else self.builder.trunc(value, _item(dtype))
        self._apart(self.builder.store(value, address), path)

    def _address(self, path: str, indices: Sequence[Expression]) -> Any:
        build, flat = self.builder, self.value(indices[0])
        for axis, index in enumerate(indices[1:], 1):
            field = self.fields[path]
            length = WORD(field.shape[axis]) if field.has_fixed_shape else self._read((path, axis))
            flat = build.mul(flat, length, flags=["nsw"])
            flat = build.add(flat, self.value(index), flags=["nsw"])
        first = self._read((path, "value"), _item(self.fields[path].dtype).as_pointer())
        return build.gep(first, [flat], inbounds=True)

    def value(self, node: Expression) -> Any:
        match node:
            case tree.Constant(kind, known):
                return _type(kind)(known)
            case tree.Local(_, name):
                return self.builder.load(self.locals[name])
            case tree.Load(kind, path, ()):
                return self._read((path, "value"), _type(kind))
            case tree.Load(_, path, indices):
                return self._load(path, self._address(path, indices))
            case tree.Size(_, path, axis):
                return self._read((path, axis))
            case tree.Call(_, name, arguments):
                return self.builder.extract_value(self._call(name, arguments), 0)
            case tree.Operation(_, "if", (test, chosen, other)):
                return self._either(self._test(test), [chosen, other], self.value)
            case tree.Operation(_, sign) if sign in COMPARISONS or sign in ("and", "or"):
                return self.builder.zext(self._test(node), WORD)
        assert isinstance(node, tree.Operation)
        given = [self.value(operand) for operand in node.operands]
        is_short_shift = node.sign == ">>" and node.operands[1].range.fits(Range(0, 31))
        if (node.sign in NARROWED or is_short_shift) and all(
            x.range.fits(INT_32) for x in (node, *node.operands)
        ):
            # Twice as many of these fit into a vector.
            return self.builder.sext(
                self._operation(node, *(self.builder.trunc(x, HALF) for x in given)), WORD
            )
        return self._operation(node, *given)

    def _call(self, name: str, arguments: Sequence[Expression]) -> Any:
        return self.builder.call(self.functions[name], [self.frame, *map(self.value, arguments)])

    def _test(self, node: Expression) -> Any:
        """Evaluates a condition to one bit."""
        match node:
            case tree.Constant(_, known):
                return BIT(bool(known))
            case tree.Operation(_, "and", (first, second)):
                return self._either(self._test(first), [second, constant(0)], self._test)
            case tree.Operation(_, "or", (first, second)):
                return self._either(self._test(first), [constant(1), second], self._test)
            case tree.Operation(_, sign, operands) if sign in COMPARISONS:
                given = [self.value(operand) for operand in operands]
                is_narrow = all(operand.range.fits(INT_32) for operand in operands)
                return self._compare(sign, *(self.builder.trunc(x, HALF) if is_narrow else x for x in given))
        return self._compare("!=", self.value(node), WORD(0))

    def _either(self, test: Any, choices: list[Expression], write: Callable[[Expression], Any]) -> Any:
        if all(map(_is_harmless, tree.walk(choices))):
            return self.builder.select(test, *map(write, choices))
        found = []
        with self.builder.if_else(test) as branches:
            for branch, choice in zip(branches, choices, strict=True):
                with branch:
                    found.append((write(choice), self.builder.block))
        result = self.builder.phi(found[0][0].type)
        for pair in found:
            result.add_incoming(*pair)
        return result

    def _compare(self, sign: str, left: Any, right: Any) -> Any:
        if left.type != DOUBLE:
            return self.builder.icmp_signed(sign, left, right)
        return (self.builder.fcmp_unordered if sign == "!=" else self.builder.fcmp_ordered)(sign, left, right)

    def _operation(self, node: tree.Operation, *given: Any) -> Any:
        build, sign, left, right = self.builder, node.sign, given[0], given[-1]
        if sign in ("min", "max"):
            return build.select(self._compare("<" if sign == "min" else ">", right, left), right, left)
        if sign in ("real", "whole"):
            return build.sitofp(left, DOUBLE) if sign == "real" else build.fptosi(left, WORD)
        if left.type == DOUBLE:
            if sign in OF_REALS:
                return getattr(build, OF_REALS[sign])(*given)
            name = {"abs": "llvm.fabs", "round": "llvm.rint", "sqrt": "llvm.sqrt"}[sign]
            return build.call(self.module.declare_intrinsic(name, [DOUBLE]), given)
        if sign in FITTING:
            result = getattr(build, f"s{OF_WHOLE_NUMBERS[FITTING[sign]]}_with_overflow")(left, right)
            return build.zext(build.not_(build.extract_value(result, 1)), WORD)
        if sign == "abs":
            return build.select(self._compare("<", left, WORD(0)), build.neg(left), left)
        if sign in ("//", "%"):
            rest = build.srem(left, right)
            differs = self._compare("<", build.xor(rest, right), WORD(0))
            is_over = build.and_(self._compare("!=", rest, WORD(0)), differs)
            if sign == "%":
                return build.select(is_over, build.add(rest, right), rest)
            return build.sub(build.sdiv(left, right), build.zext(is_over, WORD))
        flags = ["nsw"] if sign in ("+", "-", "*") else []
        return getattr(build, OF_WHOLE_NUMBERS[WRAPPING.get(sign, sign)])(left, right, flags=flags)

    def statements(self, nodes: Sequence[Statement]) -> None:
        for node in nodes:
            if not self.builder.block.is_terminated:
                self._statement(node)

    def _statement(self, node: Statement) -> None:
        build = self.builder
        match node:
            case tree.Assign(name, value):
                build.store(self.value(value), self.locals[name])
            case tree.Store(path, (), value):
                self._write((path, "value"), self.value(value))
            case tree.Store(path, indices, value):
                self._store(path, self._address(path, indices), self.value(value))
            case tree.Invoke(targets, name, arguments):
                results = self._call(name, arguments)
                for place, target in enumerate(targets):
                    build.store(build.extract_value(results, place), self.locals[target])
            case tree.If(test, body, otherwise):
                fails = body[-1:] == (tree.Return(None),)
                with build.if_else(self._test(test), likely=False if fails else None) as branches:
                    for branch, statements in zip(branches, (body, otherwise), strict=True):
                        with branch:
                            self.statements(statements)
            case tree.While(test, body):
                self._loop(lambda: self._test(test), lambda: self.statements(body), lambda: None)
            case tree.For(counter, start, stop, step, body):
                limits = self.value(start), self.value(stop), self.value(step)
                self._count(self.locals[counter], *limits, lambda: self.statements(body))
            case tree.Jump(word):
                build.branch(self.loops[-1][word])
            case tree.Return(values):
                results = build.function.ftype.return_type(None)
                for place, value in enumerate(values or ()):
                    results = build.insert_value(results, self.value(value), place)
                build.ret(results)

    def _loop(self, test: Any, body: Any, advance: Any) -> None:
        build = self.builder
        top, inside, bottom, after = (build.append_basic_block() for _ in range(4))
        build.branch(top)
        build.position_at_end(top)
        build.cbranch(test(), inside, after)
        build.position_at_end(inside)
        self.loops.append({"break": after, "continue": bottom})
        body()
        self.loops.pop()
        if not build.block.is_terminated:
            build.branch(bottom)
        build.position_at_end(bottom)
        advance()
        build.branch(top)
        build.position_at_end(after)

    def _count(self, counter: Any, start: Any, stop: Any, step: Any, body: Any) -> None:
        build = self.builder

        def goes_on() -> Any:
            if isinstance(step, ir.Constant):
                return self._compare("<" if step.constant > 0 else ">", build.load(counter), stop)
            up, down = (self._compare(sign, build.load(counter), stop) for sign in "<>")
            return build.select(self._compare(">", step, WORD(0)), up, down)

        build.store(start, counter)
        self._loop(
            goes_on, body, lambda: build.store(build.add(build.load(counter), step, flags=["nsw"]), counter)
        )

    def function(self, name: str, source: tree.Function) -> None:
        results = ir.LiteralStructType([_type(x) for x in source.results])
        function = self._begin(name, results, [_type(source.locals[x]) for x in source.parameters])
        function.linkage, self.functions[name] = "internal", function
        nodes = list(tree.walk(source.body))
        loops = [
            x
            for x in nodes
            if isinstance(x, tree.While)
            or (isinstance(x, tree.For) and not isinstance(x.stop, tree.Constant))
        ]
        if loops and len(nodes) > MOST_INLINED:
            function.attributes.add("noinline")  # one huge function takes twice as long to compile
        self.locals = {local: self.builder.alloca(_type(values)) for local, values in source.locals.items()}
        for parameter, argument in zip(source.parameters, function.args[1:], strict=True):
            self.builder.store(argument, self.locals[parameter])
        self.statements(source.body)
        if not self.builder.block.is_terminated:
            self.builder.unreachable()

    def _one_seed(self, seed: Any, argument: Any, total: Any) -> None:
        """A seed's single numbers are in the frame while it runs."""
        build, written, numbers = self.builder, self.program.written(), {}
        for path in (path for path, entry in self.slots if entry == "first"):
            address = build.add(self._read((path, "first")), build.mul(seed, self._read((path, "stride"))))
            address = build.inttoptr(address, _item(self.fields[path].dtype).as_pointer())
            if not self.fields[path].shape:
                numbers[path] = address
            self._write((path, "value"), self._load(path, address) if path in numbers else address)
        (entry,) = self.program.entries.values()
        results = build.call(self.functions[entry], [self.frame, argument])
        build.store(build.add(build.load(total), build.extract_value(results, 0)), total)
        for path in (path for path in numbers if path in written):
            value = self._read((path, "value"), _type(Range.of_type(self.fields[path].dtype)))
            self._store(path, numbers[path], value)
        with build.if_then(self._compare("!=", self._read((FAULT, "value")), WORD(0))):
            build.branch(self.loops[-1]["break"])

    def run(self) -> None:
        _, first, last, argument = self._begin("run", WORD, [WORD] * 3).args
        seed, total = self.builder.alloca(WORD), self.builder.alloca(WORD)
        self.builder.store(WORD(0), total)
        self._count(
            seed, first, last, WORD(1), lambda: self._one_seed(self.builder.load(seed), argument, total)
        )
        self.builder.ret(self.builder.load(total))


def written(program: Program, layout: Layout) -> str:
    writer = _Writer(program, layout)
    for name, function in program.functions.items():
        writer.function(name, function)
    writer.run()
    return str(writer.module)
