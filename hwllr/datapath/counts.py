"""This module counts the operations that a datapath does for each symbol."""

from collections import Counter

from hwllr.datapath.graph import Datapath, Op
from hwllr.datapath.pipeline import is_sign_test

_KINDS = {
    Op.MULTIPLY: "mul",
    Op.ADD: "add",
    Op.SUBTRACT: "add",
    Op.ABSOLUTE: "add",
    Op.ONES_ABSOLUTE: "add",
    Op.NEGATE_IF: "add",
    Op.LESS: "cmp",
    Op.CLAMP: "cmp",
    Op.SELECT: "select",
    Op.LOOKUP: "lookup",
}


def count_operations(datapath: Datapath) -> dict[str, int]:
    """Count ``mul``, ``add``, ``cmp``, ``select`` and ``lookup``, and give their ``total``.

    Shifts and sign bits are wires and count as nothing. A negation is an addition, and a clamp is
    one comparison for each side on which it acts.
    """
    counts = Counter(dict.fromkeys(_KINDS.values(), 0))
    for node in (datapath.nodes[position] for position in datapath.needed()):
        if node.op is Op.CLAMP:
            source, (lowest, highest) = datapath.nodes[node.args[0]], node.values
            counts["cmp"] += (source.low < lowest) + (source.high > highest)
        elif node.op in _KINDS and not is_sign_test(datapath, node):
            counts[_KINDS[node.op]] += 1
    return {**counts, "total": counts.total()}
