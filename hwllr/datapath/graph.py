"""A datapath: integer operations in order, each with the range of its result.

No operation wraps or saturates by itself. A value always lies in its node's range, and its width
in hardware follows from that range alone.
"""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from enum import StrEnum
from functools import cached_property

# The sum of two such values still fits the 64-bit integers that evaluate them.
MAX_WIDTH = 62
# Far beyond any core's. It bounds the registers that a damaged file can ask for.
MAX_LATENCY = 1024


class Op(StrEnum):
    """Below, ``a``, ``b`` and ``c`` are a node's ``args``, and the other names its ``values``."""

    INPUT = "input"  # column `index` of the input codes
    CONSTANT = "constant"  # `value`
    PARAMETER = "parameter"  # loadable weight number `index`
    ADD = "add"  # a + b
    SUBTRACT = "subtract"  # a - b
    MULTIPLY = "multiply"  # a * b
    SHIFT_LEFT = "shift_left"  # a * 2**count
    SHIFT_RIGHT = "shift_right"  # floor(a / 2**count)
    LOW_BITS = "low_bits"  # a mod 2**count
    CLAMP = "clamp"  # a, limited to `lowest`..`highest`
    LESS = "less"  # 1 if a < b else 0
    SELECT = "select"  # b if a else c, where a is 0 or 1
    NEGATE_IF = "negate_if"  # -b if a else b, where a is 0 or 1
    ABSOLUTE = "absolute"  # |a|
    LOOKUP = "lookup"  # values[a]
    # Both equal a. They mark where `copy` of `network` takes input, or gives output, `position`,
    # so that QKeras or hls4ml can stand in for the nodes between them.
    NETWORK_INPUT = "network_input"
    NETWORK_OUTPUT = "network_output"


SOURCES = frozenset({Op.INPUT, Op.CONSTANT, Op.PARAMETER})
MARKERS = frozenset({Op.NETWORK_INPUT, Op.NETWORK_OUTPUT})
WIRING = MARKERS | {Op.SHIFT_LEFT, Op.SHIFT_RIGHT, Op.LOW_BITS}
SHIFTS = WIRING - MARKERS

# How many args and how many values each operation takes; a table has any number of values.
_SHAPES: dict[Op, tuple[int, int | None]] = {
    **dict.fromkeys(SOURCES, (0, 1)),
    **dict.fromkeys([Op.ADD, Op.SUBTRACT, Op.MULTIPLY, Op.LESS, Op.NEGATE_IF], (2, 0)),
    **dict.fromkeys(SHIFTS, (1, 1)),
    **dict.fromkeys(MARKERS, (1, 3)),
    Op.CLAMP: (1, 2),
    Op.SELECT: (3, 0),
    Op.ABSOLUTE: (1, 0),
    Op.LOOKUP: (1, None),
}


def width_of(low: int, high: int) -> int:
    """Bits that hold ``low`` to ``high``, with a sign if ``low`` is negative; at least 1."""
    if low >= 0:
        return max(1, high.bit_length())
    return 1 + max((-low - 1).bit_length(), max(high, 0).bit_length())


@dataclass(frozen=True)
class Node:
    """One operation. ``args`` are the positions of earlier nodes.

    ``stage`` is the number of registers between the input port and this node's logic. Constants
    belong to no stage, and a parameter is read in the stage of each node that uses it.
    """

    op: Op
    low: int
    high: int
    args: tuple[int, ...] = ()
    values: tuple[int, ...] = ()
    stage: int = 0
    name: str = ""

    def within(self, low: int, high: int) -> "Node":
        return Node(self.op, low, high, self.args, self.values, self.stage, self.name)

    @property
    def signed(self) -> bool:
        return self.low < 0

    @cached_property
    def width(self) -> int:
        return width_of(self.low, self.high)


@dataclass(frozen=True)
class Datapath:
    """Inputs come first, in order. ``outputs`` are the positions of the results."""

    nodes: tuple[Node, ...]
    outputs: tuple[int, ...]

    def check(self) -> None:
        """Refuse a graph that no ``Builder`` could have made."""
        for position, node in enumerate(self.nodes):
            fault = self._fault(position, node)
            if fault:
                raise ValueError(f"node {position} ({node.op}) {fault}")
        if not all(0 <= output < len(self.nodes) for output in self.outputs):
            raise ValueError("an output names no node")

    @cached_property
    def inputs(self) -> tuple[Node, ...]:
        return tuple(node for node in self.nodes if node.op is Op.INPUT)

    @property
    def latency(self) -> int:
        """Clocks from input to output, the output register included."""
        return 1 + max(self.nodes[output].stage for output in self.outputs)

    def origin(self, position: int) -> int:
        """The node whose bits those at ``position`` are, through any wiring."""
        while self.nodes[position].op in WIRING:
            position = self.nodes[position].args[0]
        return position

    def zero_bits(self, position: int) -> int:
        """How many low bits of a node are plainly zero."""
        node = self.nodes[position]
        if node.op is Op.CONSTANT:
            return max(0, (node.low & -node.low).bit_length() - 1)
        if node.op is Op.SHIFT_LEFT:
            return node.values[0] + self.zero_bits(node.args[0])
        return self.zero_bits(node.args[0]) if node.op in MARKERS else 0

    def unread_bits(self, position: int) -> int:
        """How many low bits of a node are dropped by every node that uses it."""
        users = (node for node in self.nodes if position in node.args)
        counts = [node.values[0] if node.op is Op.SHIFT_RIGHT else 0 for node in users]
        return 0 if position in self.outputs else min(counts, default=0)

    def marked(self, op: Op, network: int, copy: int) -> dict[int, int]:
        """For one copy of a network, the node at each of its input or output positions."""
        return {
            node.values[2]: position
            for position, node in enumerate(self.nodes)
            if node.op is op and node.values[:2] == (network, copy)
        }

    def needed(self, roots: Iterable[int] | None = None, *, networks: bool = True) -> list[int]:
        """The nodes that ``roots`` (by default the outputs) depend on, in order.

        With ``networks=False``, a network's output depends directly on that network's inputs.
        """
        live = set(self.outputs if roots is None else roots)
        for position in reversed(range(len(self.nodes))):
            node = self.nodes[position]
            if position in live and node.op is Op.NETWORK_OUTPUT and not networks:
                live.update(self.marked(Op.NETWORK_INPUT, *node.values[:2]).values())
            elif position in live:
                live.update(node.args)
        return sorted(live)

    def _fault(self, position: int, node: Node) -> str | None:
        arg_count, value_count = _SHAPES[node.op]
        if len(node.args) != arg_count or value_count not in (None, len(node.values)):
            return "has the wrong number of args or values"
        if not all(0 <= arg < position for arg in node.args):
            return "uses a node that does not come before it"
        if node.low > node.high or node.width > MAX_WIDTH:
            return f"needs a range of 1 to {MAX_WIDTH} bits"
        if any(value.bit_length() > MAX_WIDTH for value in node.values):
            return f"holds a value wider than {MAX_WIDTH} bits"
        if not re.fullmatch(r"([a-z][a-z0-9_]{0,63})?", node.name):
            return "has a name that is no lower-case identifier"
        args = [self.nodes[arg] for arg in node.args]
        if not max((arg.stage for arg in args), default=0) <= node.stage < MAX_LATENCY:
            return "is in an impossible stage"
        if node.op is Op.INPUT and node.values != (position,):
            return "is out of order"
        if node.op in SHIFTS and not 0 <= node.values[0] <= MAX_WIDTH:
            return f"must count 0 to {MAX_WIDTH} bits"
        if node.op in (Op.SELECT, Op.NEGATE_IF) and (args[0].low < 0 or args[0].high > 1):
            return "has a condition that is not 0 or 1"
        if node.op is Op.LOOKUP and (args[0].low < 0 or args[0].high >= len(node.values)):
            return "has an address outside its table"
        return None
