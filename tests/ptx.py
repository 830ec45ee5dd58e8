"""Executes the PTX that NVRTC makes of a kernel, by rewriting it as C, instruction by instruction.

It knows only the instructions that our kernels have needed, and names any other. Threads run one after
another, which is enough as no two of them share anything.
"""

import re

from ttnn.compiler.cuda import host_library

HEAD = """
#include <stdint.h>
#include <string.h>
typedef uint64_t word;
static double real(word bits) { double value; memcpy(&value, &bits, 8); return value; }
static word bits(double value) { word found; memcpy(&found, &value, 8); return found; }
static word permuted(word low, word high, word choice)
{
    word bytes = (uint32_t)low | high << 32, found = 0;
    for (int place = 0; place < 4; place++, choice >>= 4) {
        word byte = bytes >> 8 * (choice & 7) & 255;
        found |= (choice & 8 ? (byte >> 7) * 255 : byte) << 8 * place;
    }
    return found;
}
"""
SIGNS = {"add": "+", "sub": "-", "mul": "*", "div": "/", "rem": "%", "and": "&", "or": "|", "xor": "^"}
TESTS = {"eq": "==", "ne": "!=", "lt": "<", "le": "<=", "gt": ">", "ge": ">="}


def _type(name):
    if name in ("pred", "f64"):
        return "word"
    return f"{'' if name[0] == 's' else 'u'}int{name[1:]}_t"


def _word(operand):
    """A register, a number, the bits of a float, or an address."""
    operand = re.sub(r"^0[dD]([0-9A-Fa-f]{16})$", r"0x\1", operand.strip(" []")).removesuffix("U")
    suffix = "ULL" if operand[0] in "-0123456789" else ""
    return f"((word){operand.replace('%', '_').replace('.', '_')}{suffix})"


def _typed(operand, kind):
    return f"real({_word(operand)})" if kind == "f64" else f"({_type(kind)}){_word(operand)}"


def _comparison(test, left, right):
    if test in ("num", "nan"):
        return f"{'!' if test == 'nan' else ''}({left} == {left} && {right} == {right})"
    unordered = f"{left} != {left} || {right} != {right}"
    found = f"{left} {TESTS[test[:2]]} {right}"
    return f"{unordered} || {found}" if test.endswith("u") else f"!({unordered}) && {found}"


def _result(name, parts, given):
    kind = parts[-1]
    first, second, *_ = [_typed(x, kind) for x in (*given, "0")]
    words, width = [_word(x) for x in given], 1 if kind == "pred" else int(kind[1:])
    if name in ("mov", "cvta"):
        return words[0]
    if name == "setp":
        return _comparison(parts[0], first, second)
    if name == "selp":
        return f"{words[2]} ? {words[0]} : {words[1]}"
    if name == "cvt":
        target = parts[-2]
        assert target != kind and (kind != "f64" or parts[0] == "rzi"), parts
        return f"bits((double){first})" if target == "f64" else f"({_type(target)}){first}"
    if kind == "f64":
        assert parts[0] == "rn" or name in ("neg", "abs"), "any other may be fused, or is not exact"
        exact = {"neg": f"{words[0]} ^ 1ULL << 63", "abs": f"{words[0]} & ~(1ULL << 63)"}
        exact["rcp"] = f"bits(1.0 / {first})"
        return exact.get(name) or f"bits({first} {SIGNS[name]} {second})"
    if parts[0] in ("hi", "wide"):
        wide = "__int128" if kind[0] == "s" else "unsigned __int128"
        product = f"({wide}){first} * {second}{f' >> {width}' if parts[0] == 'hi' else ''}"
        return f"({product}) + {words[2]}" if name == "mad" else product
    if name in ("shl", "shr"):
        count, sign = f"(uint32_t){words[1]}", "<<" if name == "shl" else ">>"
        beyond = f"{first} >> {width - 1}" if kind[0] == "s" else "0"
        return f"{count} >= {width} ? {beyond} : {words[0] if name == 'shl' else first} {sign} {count}"
    if name == "shf":  # of the 64 bits that two registers make, the second being the upper
        assert parts[1] == "wrap", parts
        pair, count = f"((word){second} << 32 | {first})", f"({words[2]} & 31)"
        return f"{pair} << {count} >> 32" if parts[0] == "l" else f"{pair} >> {count}"
    if name in ("div", "rem"):
        return f"{second} ? {first} {SIGNS[name]} {second} : 0"
    others = {
        "mad": lambda: f"{words[0]} * {words[1]} + {words[2]}",
        "min": lambda: f"{first} < {second} ? {first} : {second}",
        "max": lambda: f"{first} > {second} ? {first} : {second}",
        "abs": lambda: f"{first} < 0 ? -{words[0]} : {words[0]}",
        "neg": lambda: f"-{words[0]}",
        "not": lambda: f"!{words[0]}" if kind == "pred" else f"~{words[0]}",
        "prmt": lambda: f"permuted({', '.join(words)})",
    }
    found = others[name]() if name in others else f"{words[0]} {SIGNS[name]} {words[1]}"
    return f"({found}) & 1" if kind == "pred" else found


def _repacked(opcode, given, unpacks):
    """Several narrow registers, the lowest first, to or from a wide one."""
    assert opcode.startswith("mov.b"), opcode
    whole, pieces = (given[-1], given[:-1]) if unpacks else (given[0], given[1:])
    width = int(opcode[5:]) // len(pieces)
    if unpacks:
        moves = (
            f"{x.replace('%', '_')} = {_word(whole)} >> {width * i};"
            for i, x in enumerate(pieces)
            if x != "_"
        )
        return f"{{ {' '.join(moves)} }}"
    joined = " | ".join(f"(word){_typed(x, f'u{width}')} << {width * i}" for i, x in enumerate(pieces))
    return f"{whole.replace('%', '_')} = {joined};"


def _instruction(opcode, operands):
    name, *parts = opcode.split(".")
    given = re.findall(r"\[[^]]*\]|[^\s,{}]+", operands)
    if name == "vote":  # a warp is one thread here
        return f"{given[0].replace('%', '_')} = {_word(given[1].lstrip('!'))} ^ {int(given[1][0] == '!')};"
    if name in ("bra", "ret"):
        return f"goto {given[0]};" if given else "return;"
    if name in ("ld", "st"):
        address, registers = (given[-1], given[:-1]) if name == "ld" else (given[0], given[1:])
        start, _, offset = address.strip("[]").partition("+")
        head = f"{{ {_type(parts[-1])} *at = ({_type(parts[-1])} *)({_word(start)} + {offset or 0});"
        moves = (
            f"{x.replace('%', '_')} = at[{i}];" if name == "ld" else f"at[{i}] = {_word(x)};"
            for i, x in enumerate(registers)
        )
        return " ".join([head, *moves, "}"])
    if "{" in operands:
        return _repacked(opcode, given, unpacks=operands.startswith("{"))
    try:
        value = _result(name, parts, given[1:])
    except KeyError:
        raise NotImplementedError(opcode) from None
    return f"{given[0].replace('%', '_')} = {f'({value}) & 1' if parts[-1] == 'pred' else value};"


def _line(line):
    if found := re.fullmatch(r"\.(global|local) \.align \d+ \.b8\s+(\S+)\[(\d+)\](.*);", line):
        space, name, size, values = found.groups()
        # Local memory starts with anything in it.
        junk = f" memset({name}, 0xA5, {size});" if space == "local" else ""
        return f"alignas(16) {'static ' if space == 'global' else ''}uint8_t {name}[{size}]{values};{junk}"
    if found := re.fullmatch(r"\.reg \.\w+\s+%(\w+)(?:<(\d+)>)?;", line):
        return f"word {', '.join(f'_{found[1]}{x}' for x in (range(int(found[2])) if found[2] else ['']))};"
    if found := re.fullmatch(r"(?:@(!?)(%\w+)\s+)?([a-z][\w.]*)\s*(.*);", line):
        negation, guard, opcode, operands = found.groups()
        return (f"if ({negation}{_word(guard)}) " if guard else "") + _instruction(opcode, operands)
    if line.startswith(".visible .entry run("):
        return "static void run_thread(const void *run_param_0, word _ctaid_x, word _ntid_x, word _tid_x)"
    assert re.fullmatch(r"|[{})]|\$\w+:|\.(version|target|address_size|param|pragma) .*", line), line
    return f"{line};" if line.endswith(":") else line if line in "{}" else ""


def as_host_library(ptx):
    """Its `run(parameter, blocks, threads)` runs a launch."""
    lines = [_line(line.partition("//")[0].strip()) for line in ptx.rstrip("\0").splitlines()]
    launch = """
extern "C" void run(const void *parameter, word blocks, word threads)
{
    for (word block = 0; block < blocks; block++)
        for (word thread = 0; thread < threads; thread++) run_thread(parameter, block, threads, thread);
}"""
    return host_library("\n".join(['#pragma GCC optimize("O0")', HEAD, *lines, launch]), "PTX")
