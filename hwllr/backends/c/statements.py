"""Datapath nodes as statements that are valid C99 and C++, given ``<stdint.h>``.

Nothing here is undefined or implementation-defined while every value lies in its node's range.
"""

import textwrap
from collections.abc import Iterable

from hwllr.backends.wording import node_label
from hwllr.datapath.graph import MARKERS, Datapath, Node, Op, width_of

_INFIX = {Op.ADD: "+", Op.SUBTRACT: "-", Op.MULTIPLY: "*", Op.LESS: "<"}
_TABLE_LINE_LENGTH = 92


def variable(datapath: Datapath, position: int) -> str:
    """Return the name of a node's variable, or the literal if the node is a constant."""
    node = datapath.nodes[position]
    return literal(node.values[0]) if node.op is Op.CONSTANT else node_label(datapath, position)


def declaration(datapath: Datapath, position: int, value: str) -> str:
    """Return the statement that gives a node the value of the C expression ``value``."""
    return f"const {_c_type(datapath.nodes[position])} {variable(datapath, position)} = {value};"


def low_bits(word: str, node: Node) -> str:
    """Return C that takes the node's bits from the bottom of ``word``, sign-extended if need be.

    The hardware ignores the other bits too, and no argument can then overflow a sum.
    """
    if node.width == 32:
        return word
    masked = f"({word} & {(1 << node.width) - 1})"
    sign_bit = 1 << (node.width - 1)
    return f"({masked} ^ {sign_bit}) - {sign_bit}" if node.signed else masked


def statements(datapath: Datapath, positions: Iterable[int]) -> list[str]:
    """Return the lines that compute ``positions``, in order.

    Inputs and parameters are passed over. The caller gives them a ``declaration``, as it does any
    operand that is not among ``positions``.
    """
    lines = []
    for position in positions:
        node = datapath.nodes[position]
        if node.op is Op.LOOKUP:
            lines += table_lines(f"{variable(datapath, position)}_table", node.values)
        if node.args:
            lines.append(declaration(datapath, position, expression(datapath, position)))
    return lines


def expression(datapath: Datapath, position: int) -> str:
    """Return the C that computes a node from its operands' variables."""
    node = datapath.nodes[position]
    operands = [datapath.nodes[arg] for arg in node.args]
    names = [variable(datapath, arg) for arg in node.args]
    kinds = {_c_type(value) for value in (node, *operands)}
    if len(kinds) > 1:
        names = [f"(int64_t){name}" for name in names]
    if node.op is Op.LOOKUP:
        return f"{variable(datapath, position)}_table[{names[0]}]"
    text = operation(node, operands[0], *names)
    return f"({_c_type(node)})({text})" if len(kinds) > 1 else text


def operation(node: Node, operand: Node, a: str, b: str = "", c: str = "") -> str:
    """Write ``node`` as an expression of ``a``, ``b`` and ``c``. ``operand`` is ``a``'s node."""
    if node.op in MARKERS:
        return a
    match node.op:
        case Op.SHIFT_LEFT:
            return f"{a} * {1 << node.values[0]}"
        case Op.SHIFT_RIGHT:
            count = min(node.values[0], operand.width)
            # Shifting a negative number is left to the implementation; its complement is not.
            return (
                f"{a} < 0 ? ~(~{a} >> {count}) : {a} >> {count}"
                if operand.signed
                else f"{a} >> {count}"
            )
        case Op.LOW_BITS:
            return f"{a} & {(1 << node.values[0]) - 1}"
        case Op.CLAMP:
            lowest, highest = map(literal, node.values)
            below = f"{a} < {lowest} ? {lowest} : " if operand.low < node.values[0] else ""
            above = f"{a} > {highest} ? {highest} : " if operand.high > node.values[1] else ""
            return below + above + a
        case Op.SELECT:
            return f"{a} ? {b} : {c}"
        case Op.NEGATE_IF:
            return f"{a} ? -{b} : {b}"
        case Op.ABSOLUTE:
            return f"{a} < 0 ? -{a} : {a}"
        case Op.ONES_ABSOLUTE:
            return f"{a} < 0 ? ~{a} : {a}"
    return f"{a} {_INFIX[node.op]} {b}"


def table_lines(
    name: str, entries: tuple[int, ...], *, size: int = 0, least_bits: int = 8
) -> list[str]:
    """Declare a constant array, filled up with zeros to ``size``."""
    width = max(width_of(min(-1, *entries), max(entries)), least_bits)
    bits = next(bits for bits in (8, 16, 32, 64) if width <= bits)
    rows = textwrap.wrap(", ".join(map(str, entries)), _TABLE_LINE_LENGTH, break_on_hyphens=False)
    opening = f"static const int{bits}_t {name}[{size or len(entries)}] = {{"
    return [opening, *(f"    {row}" for row in rows), "};"]


def _c_type(node: Node) -> str:
    return "int32_t" if node.width < 32 else "int64_t"


def literal(value: int) -> str:
    return f"({value})" if value < 0 else str(value)
