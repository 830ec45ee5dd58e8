"""Writes a narrowed program as C99, which is also C++ and CUDA C.

The text around it defines the macros FUNCTION, INLINED and TABLE, the integer types, `sqrt` if it is used,
and `product`, which multiplies two floats and is never fused with an addition.
Nothing here relies on an int of more than 16 bits.
"""

import math
import re
import textwrap
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ttnn.compiler import tree
from ttnn.compiler.fields import Layout
from ttnn.compiler.narrowing import Narrowed
from ttnn.compiler.operators import COMPARISONS, FITTING, WRAPPING, constant, negation, operation
from ttnn.compiler.tree import Expression, Range, Statement

_STORED = {f"{x}_t": Range.of_type(x) for x in ("uint8", "int16", "uint16", "int32", "uint32", "int64")}
_COMPUTED = {"int": Range(-(2**15) + 1, 2**15 - 1), "int32_t": _STORED["int32_t"]}
_WIDTHS = ("int", "int32_t", "int64_t", "double")
SHORT_LOOP = 4  # rounds
SMALL_STATEMENTS = 2  # of a function that is always inlined
RESERVED = re.compile(
    "agent|alignas|alignof|asm|auto|bool|case|catch|char|const|constexpr|default|delete|do|double|enum|errno"
    "|explicit|export|extern|false|float|friend|given_back|goto|handed_over|inline|int|linux|long|mutable"
    "|namespace|new|nullptr|operator|private|product|protected|public|register|requires|restrict|short|signed"
    "|sizeof|sqrt|static|stderr|stdin|stdout|struct|switch|template|this|throw|true|typedef|typeid|typename"
    r"|typeof|union|unix|unsigned|using|virtual|void|volatile|xor|table_.*|\w+_(t|real|16|32|64)"
)

HELPERS = {  # T stands for the type that each is made for
    "min": "(T left, T right) { return right < left ? right : left; }",
    "max": "(T left, T right) { return right > left ? right : left; }",
    "abs": "(T value) { return value <= 0 ? 0 - value : value; }",
    "sqrt": "(T value) { return sqrt(value); }",
    "floor_quotient": "(T value, T by) { return value / by - (value % by != 0 && (value < 0) != (by < 0)); }",
    "floor_rest": "(T x, T by) { T rest = x % by; return rest && (rest ^ by) < 0 ? rest + by : rest; }",
    "wrapping_sum": "(T left, T right) { return (T)((uint64_t)left + (uint64_t)right); }",
    "wrapping_difference": "(T left, T right) { return (T)((uint64_t)left - (uint64_t)right); }",
    "wrapping_product": "(T left, T right) { return (T)((uint64_t)left * (uint64_t)right); }",
    "sum_fits": "(T x, T y) { return y < 0 ? x >= INT64_MIN - y : x <= INT64_MAX - y; }",
    "difference_fits": "(T x, T y) { return y < 0 ? x <= INT64_MAX + y : x >= INT64_MIN + y; }",
    "product_fits": """(T left, T right)
{
    if (right == 0 || right == -1) return right == 0 || left != INT64_MIN;
    return (T)((uint64_t)left * (uint64_t)right) / right == left;
}""",
    "differs": """(double left, double right)
{
    union { double value; int64_t bits; } first = {left}, second = {right};
    return first.bits != second.bits;
}""",
    "round_half_even": """(T value) /* halves go to the even neighbour */
{
    const T no_fraction = value < 0 ? -4503599627370496.0 : 4503599627370496.0;
    const volatile T shifted = value + no_fraction;
    return value > -4503599627370496.0 && value < 4503599627370496.0 ? shifted - no_fraction : value;
}""",
}
_HELPER_OF = {"//": "floor_quotient", "%": "floor_rest", "round": "round_half_even"}
_HELPER_OF |= {"fitting +": "sum_fits", "fitting -": "difference_fits", "fitting *": "product_fits"}
_HELPER_OF |= {
    "wrapping +": "wrapping_sum",
    "wrapping -": "wrapping_difference",
    "wrapping *": "wrapping_product",
}


def helper(name: str, kind: str) -> tuple[str, str]:
    """Returns a helper's name for this type, and its definition."""
    full_name = f"{name}_{kind if kind == 'double' else kind[3:5]}"
    return full_name, re.sub(r"\bT\b", kind, f"INLINED T {full_name}{HELPERS[name]}")


def identifier(name: str) -> str:
    """Turns a name into an ASCII identifier."""
    ascii_name = name.encode("punycode").decode().rstrip("-").replace("-", "_")
    return f"u{ascii_name}" if ascii_name[:1].isdigit() else ascii_name


def type_of(dtype: Any) -> str:
    dtype = np.dtype(dtype)
    return {"bool": "uint8_t", "float64": "double"}.get(dtype.name, f"{dtype.name}_t")


def stored_type(values: Range) -> str:
    return next((name for name, limits in _STORED.items() if values.fits(limits)), "double")


def computed_type(values: Range, least: str = "int32_t") -> str:
    fitting = (name for name, limits in _COMPUTED.items() if values.fits(limits))
    return _widest(least, next(fitting, "double" if values.is_float else "int64_t"))


def _widest(*kinds: str) -> str:
    return max(kinds, key=_WIDTHS.index)


def number(value: Any) -> str:
    """Writes a number so that C reads it back exactly."""
    if isinstance(value, float):
        return repr(value) if math.isfinite(value) else f"({np.nan_to_num(np.sign(value))} / 0.0)"
    value = int(value)
    return "INT64_MIN" if value == -(2**63) else f"INT64_C({value})" if abs(value) >= 2**31 else str(value)


def braces(values: Any) -> str:
    """The initialiser of a number, or of a flat array."""
    if np.ndim(values) == 0:
        return number(np.asarray(values).item())
    if len(line := ", ".join(map(number, np.ravel(values).tolist()))) <= 60:
        return f"{{{line}}}"
    return "{\n    " + "\n    ".join(re.findall(r" ?(.{1,100}(?:,|$))", line)) + "\n}"


class Code(NamedTuple):
    text: str
    type: str  # which may be wider than its range needs
    is_compound: bool = False

    @property
    def operand(self) -> str:
        return f"({self.text})" if self.is_compound else self.text

    def cast(self, kind: str) -> "Code":
        return self if kind == self.type else Code(f"({kind}){self.operand}", kind)

    def passed_as(self, kind: str) -> str:
        """Passes a value, with a cast only where a compiler would warn."""
        is_safe = kind in _WIDTHS and _widest(kind, self.type) == kind and kind != "double"
        return self.text if is_safe or self.text in ("0", "1") else self.cast(kind).text


Place = Callable[[str, str], tuple[str, str]]
"""From a field's path and the code of its flat index, or "", to the code and the type of that number."""


def _block(head: str, lines: Iterable[str]) -> list[str]:
    return [f"{head} {{", *(f"    {line}" for line in lines), "}"]


class Writer:
    """Each function that needs any state takes `agent`, a pointer to `context`, from which `place` goes on.

    macros: the names that the text around it defines; None if constants need not keep their names.
    before_loops: a line to put before each loop that is not short.
    """

    def __init__(
        self,
        found: Narrowed,
        layout: Layout,
        context: str,
        place: Place,
        macros: Iterable[str] | None = None,
        before_loops: str = "",
    ) -> None:
        self.found = found
        self.layout = layout
        self.context = context
        self._place = place
        self.functions = found.program.functions
        self._keeps_names = macros is not None
        self._before_loops = [before_loops] if before_loops else []
        self._defines: dict[str, str | None] = dict.fromkeys(macros or ())
        self._helpers: dict[str, str] = {}
        self._stateful: set[str] = set()
        self._function: Any = None
        bodies = [self._definition(name, function) for name, function in self.functions.items()]
        defines = [f"#define {name} {value}" for name, value in self._defines.items() if value]
        tables = [
            f"TABLE {stored_type(found.ranges[path])} {self._table(path)}[] = {braces(values.ravel())};"
            for path, values in found.tables.items()
        ]
        groups = ("\n".join(lines) for lines in (defines, tables, self._helpers.values()))
        self.text = "\n\n".join(filter(None, (*groups, *bodies))) + "\n"

    def entry(self, method: str, *arguments: str) -> str:
        """A call of one of the program's entries."""
        return self._call(self.found.program.entries[method], arguments)

    def _call(self, name: str, arguments: Sequence[str]) -> str:
        return f"{name}({', '.join(['agent', *arguments] if name in self._stateful else arguments)})"

    def _table(self, path: str) -> str:
        return "table_" + identifier(path.replace(".", "__"))

    def _name(self, name: str) -> str:
        name = identifier(name)
        # A name that ends in an underscore gets another too, so that no two become one.
        is_taken = RESERVED.fullmatch(name) or name in self.functions or name.isupper() or name.endswith("_")
        return f"{name}_" if is_taken else name

    def _constant(self, node: tree.Constant) -> Code:
        text = number(node.value)
        text = f"({text})" if text.startswith("-") else text
        name = self._name(node.name.lower()).upper()
        if name.strip("_") and self._keeps_names:
            while self._defines.setdefault(name, text) != text:
                name += "_"
            text = name
        return Code(text, computed_type(node.range | Range(-node.range.low, 0), "int"))

    def _element(self, path: str, indices: Sequence[Expression]) -> tuple[str, str]:
        """Each index is within its axis, so their sum fits whatever type holds the array's size."""
        shape = self.layout.fields[path].shape
        terms = []
        for axis, index in enumerate(indices):
            if index.range != Range(0, 0):
                code = self._code(index).cast("int32_t")
                stride = math.prod(shape[axis + 1 :])
                code = self._code(index) if isinstance(index, tree.Constant) and stride == 1 else code
                alone = code.text if len(indices) == 1 else code.operand
                terms.append(alone if stride == 1 else f"{code.operand} * {stride}")
        flat = " + ".join(terms) or ("0" if shape else "")
        if path in self.found.tables:
            return f"{self._table(path)}[{flat or 0}]", stored_type(self.found.ranges[path])
        return self._place(path, flat)

    def _code(self, node: Expression) -> Code:
        match node:
            case tree.Constant():
                return self._constant(node)
            case tree.Local(_, name):
                return Code(self._name(name), computed_type(self._function.locals[name]))
            case tree.Load(_, path, indices):
                text, kind = self._element(path, indices)
                if kind in ("uint16_t", "uint32_t"):
                    return Code(text, kind).cast(computed_type(node.range))
                return Code(text, kind if kind in _WIDTHS else "int")
            case tree.Call(_, name, arguments):
                return Code(self._called(name, arguments), computed_type(self.functions[name].results[0]))
        assert isinstance(node, tree.Operation)
        return self._operation(node)

    def _called(self, name: str, arguments: Sequence[Expression]) -> str:
        target = self.functions[name]
        pairs = zip(arguments, target.parameters, strict=True)
        return self._call(name, [self._code(x).passed_as(computed_type(target.locals[y])) for x, y in pairs])

    def _helped(self, sign: str, kind: str, operands: Sequence[Code]) -> Code:
        name, self._helpers[name] = helper(_HELPER_OF.get(sign, sign), kind)
        return Code(f"{name}({', '.join(x.passed_as(kind) for x in operands)})", kind)

    def _operation(self, node: tree.Operation) -> Code:
        sign = node.sign
        ranges = [x.range for x in node.operands]
        if sign == "<<" and ranges[0].low < 0:  # which C leaves undefined
            return self._code(
                operation("*", node.operands[0], operation(sign, constant(1), node.operands[1]))
            )
        codes = [self._code(x) for x in node.operands]
        # A processor of 32 bits is much faster in those, so each operand that fits them is taken so.
        codes = [
            x.cast(computed_type(y)) if x.type == "int64_t" else x for x, y in zip(codes, ranges, strict=True)
        ]
        first = codes[0]
        last = codes[-1]
        if sign in ("float", "int"):
            return first.cast(computed_type(node.range))
        if sign == "negative":
            return Code(f"-{first.operand}", "double", True)
        if sign == "if":
            text = f"{first.operand} ? {codes[1].operand} : {last.operand}"
            return Code(text, _widest(codes[1].type, last.type), True)
        if sign == "==" and node.operands[1] == constant(0) and ranges[0].fits(Range(0, 1)):
            return Code(f"!{first.operand}", "int", True)
        if sign in COMPARISONS or sign in ("and", "or"):
            sign = {"and": "&&", "or": "||"}.get(sign, sign)
            return Code(f"{first.operand} {sign} {last.operand}", "int", True)
        if sign == "differs":
            name, self._helpers[name] = helper(sign, "int32_t")
            return Code(f"{name}({first.text}, {last.text})", "int32_t")
        if sign in FITTING:
            return self._helped(sign, "int64_t", codes)
        needed = computed_type(node.range, "int")
        if sign in ("<<", ">>", "//", "%"):  # the count must be below the width, and a quotient must fit
            most = 2 ** min(ranges[1].high, 62) - 1 if sign in ("<<", ">>") else -ranges[0].low
            needed = _widest(needed, computed_type(Range(0, max(most, 0)), "int"))
        kind = _widest(needed, first.type, first.type if sign in ("<<", ">>") else last.type)
        is_floored = sign in ("//", "%") and min(x.low for x in ranges) < 0
        if is_floored or sign in WRAPPING or sign in ("min", "max", "abs", "round", "sqrt"):
            return self._helped(sign, _widest(kind, "int32_t"), codes)
        if sign == "*" and kind == "double":
            return Code(f"product({first.text}, {last.text})", kind)
        first = first if last.type == kind and sign not in ("<<", ">>") else first.cast(kind)
        return Code(f"{first.operand} {'/' if sign == '//' else sign} {last.operand}", kind, True)

    def _assignment(self, target: str, kind: str, value: Expression) -> list[str]:
        code = self._code(value)
        rest = code.text.removeprefix(f"{target} + ")
        if (
            rest != code.text
            and code.type == kind
            and isinstance(value, tree.Operation)
            and value.sign == "+"
        ):
            return [f"{target} += {self._code(value.operands[1]).passed_as(kind)};"]
        return [f"{target} = {code.passed_as(kind)};"]

    def _statements(self, nodes: Sequence[Statement]) -> list[str]:
        return [line for node in nodes for line in self._statement(node)]

    def _statement(self, node: Statement) -> list[str]:
        match node:
            case tree.Assign(name, value):
                return self._assignment(self._name(name), computed_type(self._function.locals[name]), value)
            case tree.Store(path, indices, value):
                return self._assignment(*self._element(path, indices), value)
            case tree.Invoke():
                return self._invocation(node)
            case tree.If(test, (), otherwise):
                return self._statement(tree.If(negation(test), otherwise))
            case tree.If(test, body, otherwise):
                lines = _block(f"if ({self._code(test).text})", self._statements(body))
                return lines[:-1] + _block("} else", self._statements(otherwise)) if otherwise else lines
            case tree.While(test, body):
                return _block(f"while ({self._code(test).text})", self._statements(body))
            case tree.For():
                return self._loop(node)
            case tree.Jump(word):
                return [f"{word};"]
        assert isinstance(node, tree.Return)
        kinds = [computed_type(x) for x in self._function.results]
        given = node.values or [constant(0)] * len(kinds)
        listed = ", ".join(self._code(x).passed_as(kind) for x, kind in zip(given, kinds, strict=True))
        if len(kinds) > 1:
            return [f"{{ const {self._results} given_back = {{{listed}}}; return given_back; }}"]
        return [f"return {listed};" if kinds else "return;"]

    def _invocation(self, node: tree.Invoke) -> list[str]:
        call = self._called(node.function, node.arguments)
        results = self.functions[node.function].results
        sources = (
            [call] if len(results) == 1 else [f"handed_over.value_{place}" for place in range(len(results))]
        )
        kinds = self._function.locals
        lines = [
            f"{self._name(x)} = {Code(y, computed_type(z)).passed_as(computed_type(kinds[x]))};"
            for x, y, z in zip(node.targets, sources, results, strict=True)
            if x
        ]
        if not lines or len(results) == 1:
            return lines or [f"{call};"]
        return [
            "{",
            *(f"    {x}" for x in (f"const {node.function}_results handed_over = {call};", *lines)),
            "}",
        ]

    def _loop(self, node: tree.For) -> list[str]:
        name = self._name(node.counter)
        kind = computed_type(self._function.locals[node.counter])
        start, stop, step = (self._code(x) for x in (node.start, node.stop, node.step))
        up = f"{name} < {stop.operand}"
        down = f"{name} > {stop.operand}"
        if node.step.range.low >= 0:
            test = up
        elif node.step.range.high <= 0:
            test = down
        else:
            test = f"{step.operand} > 0 ? {up} : {down}"
        advance = f"{name}++" if step.text == "1" else f"{name} += {step.passed_as(kind)}"
        lines = _block(
            f"for ({kind} {name} = {start.passed_as(kind)}; {test}; {advance})", self._statements(node.body)
        )
        low, high, _ = self._function.locals[node.counter]
        return lines if high - low <= SHORT_LOOP else self._before_loops + lines

    def _definition(self, name: str, function: tree.Function) -> str:
        self._function = function
        self._results = f"{name}_results"
        nodes = list(tree.walk(function.body))
        kinds = [computed_type(x) for x in function.results]
        if any(
            node.function in self._stateful
            if isinstance(node, tree.Call | tree.Invoke)
            else node.path not in self.found.tables
            for node in nodes
            if isinstance(node, tree.Load | tree.Store | tree.Call | tree.Invoke)
        ):
            self._stateful.add(name)
        types = {local: computed_type(values) for local, values in function.locals.items()}
        parameters = [f"{self.context} *agent"] if name in self._stateful else []
        parameters += [f"{types[x]} {self._name(x)}" for x in function.parameters]
        assigned = {x for node in nodes for x in _targets(node)} - set(function.parameters)
        declarations = [
            f"{kind} {', '.join(names)};"
            for kind in _WIDTHS
            if (names := [f"{self._name(x)} = 0" for x in types if x in assigned and types[x] == kind])
        ]
        read = {node.name for node in nodes if isinstance(node, tree.Local)}
        declarations += [f"(void){self._name(x)};" for x in function.parameters if x not in read]
        steps = sum(isinstance(node, tree.Assign | tree.Store | tree.Invoke | tree.Return) for node in nodes)
        is_small = steps <= SMALL_STATEMENTS and not any(
            isinstance(node, tree.For | tree.While) for node in nodes
        )
        comment = re.sub(r"\\|\?(?=\?)|(?<=\*)/|/(?=\*)", " ", function.comment)  # whatever could end it
        lines = textwrap.wrap(f"/* {comment} */", 110) if function.comment else []
        if len(kinds) > 1:
            members = " ".join(f"{kind} value_{place};" for place, kind in enumerate(kinds))
            lines.append(f"typedef struct {{ {members} }} {self._results};")
        result = self._results if len(kinds) > 1 else kinds[0] if kinds else "void"
        lines += [
            f"{'INLINED' if is_small else 'FUNCTION'} {result} {name}({', '.join(parameters) or 'void'})",
            "{",
        ]
        return "\n".join(
            [*lines, *(f"    {x}" for x in (*declarations, *self._statements(function.body))), "}"]
        )


def _targets(node: Any) -> tuple[str, ...]:
    return (node.name,) if isinstance(node, tree.Assign) else getattr(node, "targets", ())
