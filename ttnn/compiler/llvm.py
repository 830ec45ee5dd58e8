"""Writes a program's functions as LLVM IR, for the CPU. `frame` says where they find each field."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from llvmlite import ir

from ttnn.compiler import tree
from ttnn.compiler.fields import FAULT, Kind, Layout
from ttnn.compiler.frame import LANES, Area, Frame
from ttnn.compiler.operators import COMPARISONS, FITTING, WRAPPING, constant
from ttnn.compiler.tree import INT_16, INT_32, Expression, Program, Range, Statement

BIT, SHORT, HALF, WORD, DOUBLE = *map(ir.IntType, (1, 16, 32, 64)), ir.DoubleType()
POINTER = WORD.as_pointer()
OF_INTS = {"+": "add", "-": "sub", "*": "mul", "<<": "shl", ">>": "ashr", "&": "and_", "|": "or_", "^": "xor"}
OF_FLOATS = {"+": "fadd", "-": "fsub", "*": "fmul", "/": "fdiv", "negative": "fneg"}
VECTOR_ENTRIES = 16
MOST_INLINED = 60  # nodes of a function with a loop


def type_of(values: Range) -> Any:
    return DOUBLE if values.is_float else WORD


def _item(dtype: np.dtype) -> Any:
    return DOUBLE if dtype.kind == "f" else ir.IntType(8 * dtype.itemsize)


def _is_harmless(node: Expression) -> bool:
    """Whether it may be worked out where its value is not needed."""
    if isinstance(node, tree.Operation):
        return node.sign not in ("//", "%")
    return not (isinstance(node, tree.Call) or (isinstance(node, tree.Load) and node.indices))


def _is_reduction(node: tree.For | tree.While) -> bool:
    """Whether a loop of a vector's length or more does nothing but fold values into one entry."""
    match node:
        case tree.For(_, _, tree.Constant(_, stop), _, (tree.Store(_, indices),)):
            return stop >= VECTOR_ENTRIES and all(isinstance(x, tree.Constant) for x in indices)
    return False


class Writer:
    """Writes one LLVM module.

    tables: the settings that have become constants, if the program is narrowed.
    """

    lane_stride = LANES
    narrowed = ("+", "-", "*", "min", "max", "&", "|", "^", ">>", "//", "%", *COMPARISONS)
    """The operations that take a narrower type than 64 bits where their ranges allow it."""

    def __init__(self, program: Program, layout: Layout, frame: Frame, tables: dict[str, np.ndarray]) -> None:
        self.program = program
        self.fields = layout.fields
        self.frame = frame
        self.module = ir.Module()
        self.functions: dict[str, Any] = {}
        self.aliasing = self.module.add_metadata(["kernel"])
        self.tags: dict[str, Any] = {}
        self.loops: list[dict[str, Any]] = []
        self.tables = {path: self._table(path, values) for path, values in tables.items()}

    def _table(self, path: str, values: np.ndarray) -> Any:
        kind = ir.ArrayType(_item(values.dtype), values.size)
        table = ir.GlobalVariable(self.module, kind, f"table.{path}")
        table.linkage = "internal"
        table.global_constant = True
        table.initializer = kind((values.ravel() + 0).tolist())
        return table

    def begin(self, name: str, result: Any, parameters: Sequence[Any] = (), is_public: bool = False) -> Any:
        """Starts a function. Returns its parameters after the pointers to the areas."""
        function = ir.Function(
            self.module, ir.FunctionType(result, [*[POINTER] * len(Area), *parameters]), name
        )
        function.attributes.add("nounwind")
        function.linkage = "" if is_public else "internal"
        self.functions[name] = function
        self.areas = list(function.args[: len(Area)])
        self.builder = ir.IRBuilder(function.append_basic_block())
        for area, pointer in zip(Area, () if is_public else self.areas, strict=False):
            pointer.add_attribute("noalias")
            pointer.attributes.align = 8
            pointer.attributes.dereferenceable = 8 * self.frame.sizes[area]
        return function.args[len(Area) :]

    def call(self, name: str, *arguments: Any) -> Any:
        return self.builder.call(self.functions[name], [*self.areas, *arguments])

    def entry(self, method: str, *arguments: Any) -> Any:
        """Calls one of the program's entries, and returns its result if it has one."""
        results = self.call(self.program.entries[method], *arguments)
        return self.builder.extract_value(results, 0) if results.type.elements else None

    def _tagged(self, access: Any, name: str) -> Any:
        """Tells LLVM that no access under another name touches this memory."""
        if name not in self.tags:
            kind = self.module.add_metadata([name, self.aliasing, WORD(0)])
            self.tags[name] = self.module.add_metadata([kind, kind, WORD(0)])
        access.set_metadata("tbaa", self.tags[name])
        return access

    def slot(self, name: str, kind: Any = WORD) -> Any:
        area, place = self.frame.slots[name]
        place *= self.lane_stride if area is Area.LANE else 1
        address = self.builder.gep(self.areas[area], [WORD(place)], inbounds=True)
        return self.builder.bitcast(address, kind.as_pointer())

    def read(self, name: str, kind: Any = WORD) -> Any:
        return self._tagged(self.builder.load(self.slot(name, kind)), f"{name} slot")

    def write(self, name: str, value: Any) -> None:
        self._tagged(self.builder.store(value, self.slot(name, value.type)), f"{name} slot")

    def _widened(self, value: Any, dtype: np.dtype) -> Any:
        return (
            value
            if dtype.itemsize == 8
            else (self.builder.sext if dtype.kind == "i" else self.builder.zext)(value, WORD)
        )

    def _cut(self, value: Any, dtype: np.dtype) -> Any:
        return value if dtype.itemsize == 8 else self.builder.trunc(value, _item(dtype))

    def _element(self, path: str, flat: Any) -> tuple[Any, np.dtype]:
        """Returns the address of an array's entry, and its type there."""
        dtype = self.fields[path].dtype
        if path in self.tables:
            return self.builder.gep(self.tables[path], [WORD(0), flat], inbounds=True), dtype
        if self.frame.slots[path][0] is Area.LANE:
            dtype = np.dtype(np.float64 if dtype.kind == "f" else np.int64)
            first = self.slot(path, _item(dtype))
            flat = self.builder.mul(flat, WORD(self.lane_stride))
        elif path in self.frame.inline:
            first = self.slot(path, _item(dtype := np.dtype(self.frame.inline[path])))
        else:
            first = self.read(path, _item(dtype).as_pointer())
        return self.builder.gep(first, [flat], inbounds=True), dtype

    def load(self, path: str, flat: Any) -> Any:
        if not self.fields[path].shape and path not in self.frame.inline:
            return self.read(path, type_of(Range.of_type(self.fields[path].dtype)))
        address, dtype = self._element(path, flat)
        return self._widened(self._tagged(self.builder.load(address), path), dtype)

    def store(self, path: str, flat: Any, value: Any) -> None:
        if not (field := self.fields[path]).shape and path not in self.frame.inline:
            return self.write(path, value)
        address, dtype = self._element(path, flat)
        if dtype.itemsize > field.dtype.itemsize:  # it must wrap round as its tensor would
            value = self._widened(self._cut(value, field.dtype), field.dtype)
        self._tagged(self.builder.store(self._cut(value, dtype), address), path)
        return None

    def _flat(self, path: str, indices: Sequence[Expression]) -> Any:
        flat = self.value(indices[0]) if indices else WORD(0)
        field = self.fields[path]
        for axis, index in enumerate(indices[1:], 1):
            is_variable = f"{path}:{axis}" in self.frame.slots and not field.has_fixed_shape
            length = self.read(f"{path}:{axis}") if is_variable else WORD(field.shape[axis])
            flat = self.builder.add(
                self.builder.mul(flat, length, flags=["nsw"]), self.value(index), flags=["nsw"]
            )
        return flat

    def _narrowest(self, sign: str, nodes: Sequence[Expression]) -> Any:
        """The narrower the type, the more numbers fit into a vector. nodes: the operands, and the result."""
        for kind, limits in ((SHORT, INT_16), (HALF, INT_32)):
            fits = all(
                node.range.fits(Range(limits.low + (sign in ("//", "%")), limits.high)) for node in nodes
            )
            if (
                sign in self.narrowed
                and fits
                and (sign != ">>" or nodes[1].range.fits(Range(0, kind.width - 1)))
            ):
                return kind
        return None

    def value(self, node: Expression) -> Any:
        match node:
            case tree.Constant(kind, known):
                return type_of(kind)(known)
            case tree.Local(_, name):
                return self.builder.load(self.locals[name])
            case tree.Load(_, path, indices):
                return self.load(path, self._flat(path, indices))
            case tree.Size(limits, path, axis):
                length = self.read(f"{path}:{axis}")
                # This lets LLVM check both ends of an index with one comparison.
                length.set_metadata("range", self.module.add_metadata([WORD(0), WORD(limits.high)]))
                return length
            case tree.Call(_, name, arguments):
                return self.builder.extract_value(self.call(name, *map(self.value, arguments)), 0)
            case tree.Operation(_, "if", (test, chosen, other)):
                return self._either(self._test(test), [chosen, other], self.value)
            case tree.Operation(_, sign) if sign in COMPARISONS or sign in ("and", "or", "differs"):
                return self.builder.zext(self._test(node), WORD)
        assert isinstance(node, tree.Operation)
        given = [self.value(operand) for operand in node.operands]
        if node.sign == "float" and node.operands[0].range.fits(INT_32):  # AVX2 converts no wider vectors
            return self.builder.sitofp(self.builder.trunc(given[0], HALF), DOUBLE)
        if kind := self._narrowest(node.sign, [*node.operands, node]):
            return self.builder.sext(
                self._operation(node, *(self.builder.trunc(x, kind) for x in given)), WORD
            )
        return self._operation(node, *given)

    def _test(self, node: Expression) -> Any:
        """Evaluates a condition to one bit."""
        match node:
            case tree.Constant(_, known):
                return BIT(bool(known))
            case tree.Operation(_, "and", (first, second)):
                return self._either(self._test(first), [second, constant(0)], self._test)
            case tree.Operation(_, "or", (first, second)):
                return self._either(self._test(first), [constant(1), second], self._test)
            case tree.Operation(_, "differs", operands):
                return self.compare("!=", *(self.builder.bitcast(self.value(x), WORD) for x in operands))
            case tree.Operation(_, sign, operands) if sign in COMPARISONS:
                given = [self.value(operand) for operand in operands]
                kind = self._narrowest(sign, operands)
                return self.compare(sign, *(self.builder.trunc(x, kind) if kind else x for x in given))
        return self.compare("!=", self.value(node), WORD(0))

    def _either(self, test: Any, choices: list[Expression], write: Callable[[Expression], Any]) -> Any:
        if all(map(_is_harmless, tree.walk(choices))):
            select = self.builder.select(test, *map(write, choices))
            select.set_metadata("unpredictable", self.module.add_metadata([]))  # or it may become a branch
            return select
        found = []
        with self.builder.if_else(test) as branches:
            for branch, choice in zip(branches, choices, strict=True):
                with branch:
                    found.append((write(choice), self.builder.block))
        result = self.builder.phi(found[0][0].type)
        for pair in found:
            result.add_incoming(*pair)
        return result

    def compare(self, sign: str, left: Any, right: Any) -> Any:
        if left.type != DOUBLE:
            return self.builder.icmp_signed(sign, left, right)
        return (self.builder.fcmp_unordered if sign == "!=" else self.builder.fcmp_ordered)(sign, left, right)

    def _divided(self, node: tree.Operation, left: Any, right: Any) -> Any:
        build = self.builder
        zero = left.type(0)
        if left.type == WORD or isinstance(node.operands[1], tree.Constant):
            quotient = build.sdiv(left, right)
        else:  # this is exact for 32 bits, and vector units divide only floats
            ratio = build.fdiv(build.sitofp(left, DOUBLE), build.sitofp(right, DOUBLE))
            quotient = build.fptosi(ratio, left.type)
        rest = build.sub(left, build.mul(quotient, right))
        if min(operand.range.low for operand in node.operands) >= 0:
            return rest if node.sign == "%" else quotient
        is_over = build.and_(self.compare("!=", rest, zero), self.compare("<", build.xor(rest, right), zero))
        if node.sign == "%":
            return build.select(is_over, build.add(rest, right), rest)
        return build.sub(quotient, build.zext(is_over, left.type))

    def _fits(self, sign: str, left: Any, right: Any) -> Any:
        build = self.builder
        if sign == "*":
            return build.not_(build.extract_value(build.smul_with_overflow(left, right), 1))
        # Unlike the intrinsics for overflow, this form can be vectorised.
        result = build.add(left, right) if sign == "+" else build.sub(left, right)
        return build.xor(
            self.compare("<", result, left), self.compare(">=" if sign == "+" else "<=", right, WORD(0))
        )

    def _operation(self, node: tree.Operation, *given: Any) -> Any:
        build = self.builder
        sign = node.sign
        left = given[0]
        right = given[-1]
        if sign in ("min", "max"):
            return build.select(self.compare("<" if sign == "min" else ">", right, left), right, left)
        if sign in ("float", "int"):
            return build.sitofp(left, DOUBLE) if sign == "float" else build.fptosi(left, WORD)
        if left.type == DOUBLE:
            if sign in OF_FLOATS:
                return getattr(build, OF_FLOATS[sign])(*given)
            name = {"abs": "llvm.fabs", "round": "llvm.rint", "sqrt": "llvm.sqrt"}[sign]
            return build.call(self.module.declare_intrinsic(name, [DOUBLE]), given)
        if sign in FITTING:
            return build.zext(self._fits(FITTING[sign], left, right), WORD)
        if sign == "abs":
            return build.select(self.compare("<", left, WORD(0)), build.neg(left), left)
        if sign in ("//", "%"):
            return self._divided(node, left, right)
        flags = ["nsw"] if sign in ("+", "-", "*") else []
        return getattr(build, OF_INTS[WRAPPING.get(sign, sign)])(left, right, flags=flags)

    def statements(self, nodes: Sequence[Statement]) -> None:
        for node in nodes:
            if not self.builder.block.is_terminated:
                self._statement(node)

    def _statement(self, node: Statement) -> None:
        build = self.builder
        match node:
            case tree.Assign(name, value):
                build.store(self.value(value), self.locals[name])
            case tree.Store(path, indices, value):
                self.store(path, self._flat(path, indices), self.value(value))
            case tree.Invoke(targets, name, arguments):
                results = self.call(name, *map(self.value, arguments))
                for place, target in enumerate(targets):
                    if target:
                        build.store(build.extract_value(results, place), self.locals[target])
            case tree.If(test, body, otherwise):
                fails = body[-1:] == (tree.Return(None),)
                with build.if_else(self._test(test), likely=False if fails else None) as branches:
                    for branch, statements in zip(branches, (body, otherwise), strict=True):
                        with branch:
                            self.statements(statements)
            case tree.While(test, body):
                self.source_loop(node, lambda: self._test(test), lambda: None)
            case tree.For(counter, start, stop, step):
                self.source_loop(
                    node, *self._counting(self.locals[counter], *map(self.value, (start, stop, step)))
                )
            case tree.Jump(word):
                build.branch(self.loops[-1][word])
            case tree.Return(values):
                self._return([self.value(value) for value in values or ()])

    def _return(self, values: Sequence[Any]) -> None:
        results = self.builder.function.ftype.return_type(None)
        for place, value in enumerate(values):
            results = self.builder.insert_value(results, value, place)
        self.builder.ret(results)

    def source_loop(self, node: tree.For | tree.While, test: Any, advance: Any) -> None:
        back = self.loop(test, lambda: self.statements(node.body), advance)
        if _is_reduction(node):  # which LLVM would unroll into one long chain, before it looks for vectors
            self.hint(back, unroll_disable=None, vectorize_width=VECTOR_ENTRIES)

    def one_round(self, test: Any, body: Any, advance: Any, after: Any) -> None:
        build = self.builder
        inside = build.append_basic_block()
        bottom = build.append_basic_block()
        build.cbranch(test(), inside, after)
        build.position_at_end(inside)
        self.loops.append({"break": after, "continue": bottom})
        body()
        self.loops.pop()
        if not build.block.is_terminated:
            build.branch(bottom)
        build.position_at_end(bottom)
        advance()

    def loop(self, test: Any, body: Any, advance: Any = lambda: None) -> Any:
        """Returns the branch back to its top, which takes a loop's metadata."""
        top = self.builder.append_basic_block()
        after = self.builder.append_basic_block()
        self.builder.branch(top)
        self.builder.position_at_end(top)
        self.one_round(test, body, advance, after)
        back = self.builder.branch(top)
        self.builder.position_at_end(after)
        return back

    def _counting(self, counter: Any, start: Any, stop: Any, step: Any) -> tuple[Any, Any]:
        """Starts a counter. Returns what writes its test, and what writes its advance."""
        build = self.builder

        def goes_on() -> Any:
            if isinstance(step, ir.Constant):
                return self.compare("<" if step.constant > 0 else ">", build.load(counter), stop)
            up, down = (self.compare(sign, build.load(counter), stop) for sign in "<>")
            return build.select(self.compare(">", step, WORD(0)), up, down)

        build.store(start, counter)
        return goes_on, lambda: build.store(build.add(build.load(counter), step, flags=["nsw"]), counter)

    def hint(self, back: Any, **hints: int | None) -> None:
        """Gives a loop LLVM's metadata, as in `hint(back, unroll_count=4)`."""
        names = {f"llvm.loop.{name.replace('_', '.')}": value for name, value in hints.items()}
        nodes = [self.module.add_metadata([x] if y is None else [x, HALF(y)]) for x, y in names.items()]
        loop = self.module.add_metadata([f"loop {len(self.module.metadata)}", *nodes])
        loop.operands = (loop, *nodes)  # it must refer to itself first
        back.set_metadata("llvm.loop", loop)

    def variable(self, first: Any) -> Any:
        with self.builder.goto_block(self.builder.function.entry_basic_block):
            self.builder.position_at_start(self.builder.block)
            address = self.builder.alloca(first.type)
        self.builder.store(first, address)
        return address

    def count(self, start: Any, stop: Any, body: Callable[[Any], Any], step: int = 1) -> Any:
        counter = self.variable(start)
        test, advance = self._counting(counter, start, stop, WORD(step))
        return self.loop(test, lambda: body(self.builder.load(counter)), advance)

    def function(self, name: str, source: tree.Function) -> None:
        results = ir.LiteralStructType([type_of(x) for x in source.results])
        arguments = self.begin(name, results, [type_of(source.locals[x]) for x in source.parameters])
        nodes = list(tree.walk(source.body))
        has_long_loop = any(
            isinstance(x, tree.While) or (isinstance(x, tree.For) and x.stop.range.high > INT_16.high)
            for x in nodes
        )
        if has_long_loop and len(nodes) > MOST_INLINED:
            # One huge function takes twice as long to compile.
            self.builder.function.attributes.add("noinline")
        # A value within its range is safe on any path, even after a loop that `lanes` has cut short.
        lowest = {x: DOUBLE(0) if y.is_float else WORD(y.low) for x, y in source.locals.items()}
        self.locals = {local: self.builder.alloca(value.type) for local, value in lowest.items()}
        for local, value in (lowest | dict(zip(source.parameters, arguments, strict=True))).items():
            self.builder.store(value, self.locals[local])
        self.statements(source.body)
        if not self.builder.block.is_terminated:
            self._return([DOUBLE(0) if x.is_float else WORD(x.low) for x in source.results])

    def _exchange(self, path: str, seed: Any, is_back: bool) -> None:
        """Copies a seed's state into the frame or back. A large array only gets its address."""
        build = self.builder
        field = self.fields[path]
        address = build.add(self.read(f"{path}:first"), build.mul(seed, self.read(f"{path}:stride")))
        address = build.inttoptr(address, _item(field.dtype).as_pointer())

        def copy(flat: Any) -> None:
            entry = build.gep(address, [flat], inbounds=True)
            if is_back:
                self._tagged(
                    build.store(self._cut(self.load(path, flat), field.dtype), entry), f"{path} tensor"
                )
            else:
                self.store(
                    path, flat, self._widened(self._tagged(build.load(entry), f"{path} tensor"), field.dtype)
                )

        if not field.shape:
            copy(WORD(0))
        elif path in self.frame.inline or self.frame.slots[path][0] is Area.LANE:
            self.count(WORD(0), WORD(field.size), copy)
        elif not is_back:
            self.write(path, address)

    def all_functions(self) -> None:
        """Writes the program's, and `fetch(seed)` and `put_back()` for a seed's state."""
        for name, function in self.program.functions.items():
            self.function(name, function)
        state = [
            path for path in self.frame.slots if path in self.fields and self.fields[path].kind is Kind.STATE
        ]
        (seed,) = self.begin("fetch", ir.VoidType(), [WORD])
        self.write(":seed", seed)
        for path in state:
            self._exchange(path, seed, is_back=False)
        self.builder.ret_void()
        self.begin("put_back", ir.VoidType())
        for path in sorted(self.program.written().intersection(state)):
            self._exchange(path, self.read(":seed"), is_back=True)
        self.builder.ret_void()

    def has_failed(self) -> Any:
        return self.compare("!=", self.read(FAULT), WORD(0))


def seed_by_seed(writer: Writer) -> str:
    """`run(areas, first, last, argument)` calls the entry for those seeds, and sums its results.

    It stops at a seed whose code has failed a check.
    """
    writer.all_functions()
    first, last, argument = writer.begin("run", WORD, [WORD] * 3, is_public=True)
    build = writer.builder
    total = writer.variable(WORD(0))

    def one_seed(seed: Any) -> None:
        writer.call("fetch", seed)
        build.store(build.add(build.load(total), writer.entry("run", argument)), total)
        writer.call("put_back")
        with build.if_then(writer.has_failed()):
            build.branch(writer.loops[-1]["break"])

    writer.count(first, last, one_seed)
    build.ret(build.load(total))
    return str(writer.module)
