"""A node as a C expression that vectorises: in the narrowest type, and with no branches."""

from hwllr.backends.c.statements import literal, operation
from hwllr.datapath.graph import Node, Op

_TYPES = {"int16_t": (-(2**15), 2**15), "uint16_t": (0, 2**16), "int32_t": (-(2**31), 2**31)}


def narrow_type(node: Node) -> str:
    """Return the narrowest C type, of at least 16 bits, that holds the node's range."""
    fitting = (name for name, (low, end) in _TYPES.items() if low <= node.low and node.high < end)
    return next(fitting, "int64_t")


def narrow_operation(node: Node, operand: Node, a: str, b: str = "", c: str = "") -> str:
    """Write ``node`` as ``operation`` does, but with masks for muxes.

    A compiler may turn ``?:`` into branches, which keep the loop from being vectorised.
    """
    match node.op:
        case Op.SHIFT_RIGHT:
            count = min(node.values[0], operand.width - operand.signed)
            if not operand.signed:
                return f"{a} >> {count}"
            # Shifting a negative number is left to the implementation; its complement is not.
            # Without the casts, GCC widens the one shift that it makes of this to 32 bits.
            cast = f"({narrow_type(operand)})"
            return f"{a} < 0 ? {cast}~{cast}({cast}~{a} >> {count}) : {cast}({a} >> {count})"
        case Op.CLAMP:
            lowest, highest = map(literal, node.values)
            if operand.low < node.values[0]:
                a = f"({a} < {lowest} ? {lowest} : {a})"
            return f"{a} > {highest} ? {highest} : {a}" if operand.high > node.values[1] else a
        case Op.SELECT:
            return f"{c} ^ (({b} ^ {c}) & -{a})"
        case Op.NEGATE_IF:
            return f"({b} ^ -{a}) + {a}"
        case Op.ONES_ABSOLUTE:
            return f"{a} ^ -({a} < 0)"
    return operation(node, operand, a, b)
