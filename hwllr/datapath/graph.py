"""A datapath is a list of integer operations, each with the range of its result.

A node is known by its *position* in that list, so a plain ``int`` that stands for a signal is a
position and not a value.

No operation wraps or saturates by itself. A value always lies in its node's range, and its width
in hardware follows from that range alone.
"""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from enum import StrEnum
from functools import cached_property

# The sum of two values this wide still fits the 64-bit integers that evaluate them.
MAX_WIDTH = 62
# No core comes near this latency. It bounds the registers that a damaged file can ask for.
MAX_LATENCY = 1024


class Op(StrEnum):
    """An Op says what a node computes.

    In the comments below, ``a``, ``b`` and ``c`` are the node's ``args``. The names in backquotes
    are its ``values``, which are fixed when the core is built.
    """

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
    ONES_ABSOLUTE = "ones_absolute"  # |a| in ones' complement: a if a >= 0, else -a - 1
    LOOKUP = "lookup"  # values[a]
    # These two markers pass a through unchanged. Their values are `network`, `copy` and `position`:
    # they tag one input or output of one instance of a network, so that QKeras or hls4ml can stand
    # in for the nodes between them.
    NETWORK_INPUT = "network_input"
    NETWORK_OUTPUT = "network_output"


SOURCES = frozenset({Op.INPUT, Op.CONSTANT, Op.PARAMETER})
MARKERS = frozenset({Op.NETWORK_INPUT, Op.NETWORK_OUTPUT})
# These operations take no logic: their result is some of their operand's bits.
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
    **dict.fromkeys([Op.ABSOLUTE, Op.ONES_ABSOLUTE], (1, 0)),
    Op.LOOKUP: (1, None),
}


def width_of(low: int, high: int) -> int:
    """Return the bits (at least 1) that hold ``low`` to ``high``, signed if ``low`` is negative."""
    if low >= 0:
        return max(1, high.bit_length())
    return 1 + max((-low - 1).bit_length(), max(high, 0).bit_length())


@dataclass(frozen=True)
class Node:
    """A Node is one operation, whose result always lies from ``low`` to ``high`` inclusive.

    ``args`` are the positions of its operands, which are earlier nodes. ``values`` are its fixed
    settings, such as a shift count or a ROM's contents.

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
        """Return a copy of this node with another range."""
        return Node(self.op, low, high, self.args, self.values, self.stage, self.name)

    @property
    def signed(self) -> bool:
        return self.low < 0

    @cached_property
    def width(self) -> int:
        return width_of(self.low, self.high)


@dataclass(frozen=True)
class Datapath:
    """A Datapath lists its nodes with the inputs first, and the positions of its outputs."""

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
        """The latency is the clocks from input to output, the output register included."""
        return 1 + max(self.nodes[output].stage for output in self.outputs)

    def origin(self, position: int) -> int:
        """Follow wiring back from ``position`` to the node that drives its bits."""
        while self.nodes[position].op in WIRING:
            position = self.nodes[position].args[0]
        return position

    def zero_bits(self, position: int) -> int:
        """Count the low bits of a node that a shift or a constant makes zero."""
        node, count = self.nodes[position], 0
        while node.op is Op.SHIFT_LEFT or node.op in MARKERS:
            count += node.values[0] if node.op is Op.SHIFT_LEFT else 0
            node = self.nodes[node.args[0]]
        if node.op is Op.CONSTANT:
            count += max(0, (node.low & -node.low).bit_length() - 1)
        return count

    def unread_bits(self, position: int) -> int:
        """Count the low bits of a node that every node that uses it shifts away."""
        users = (node for node in self.nodes if position in node.args)
        counts = [node.values[0] if node.op is Op.SHIFT_RIGHT else 0 for node in users]
        return 0 if position in self.outputs else min(counts, default=0)

    def marked(self, op: Op, network: int, copy: int) -> dict[int, int]:
        """Map each input (or output) number of one copy of a network to its marker node."""
        return {
            node.values[2]: position
            for position, node in enumerate(self.nodes)
            if node.op is op and node.values[:2] == (network, copy)
        }

    def needed(self, roots: Iterable[int] | None = None, *, networks: bool = True) -> list[int]:
        """List, in order, the nodes that ``roots`` (by default the outputs) depend on.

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
        """Say what is wrong with a node, or return None if nothing is."""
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
        if node.op is Op.INPUT and (node.values != (position,) or node.stage):
            return "is out of order, or is not in stage 0"
        if node.op in SHIFTS and not 0 <= node.values[0] <= MAX_WIDTH:
            return f"must count 0 to {MAX_WIDTH} bits"
        if node.op in (Op.SELECT, Op.NEGATE_IF) and (args[0].low < 0 or args[0].high > 1):
            return "has a condition that is not 0 or 1"
        if node.op is Op.LOOKUP and (args[0].low < 0 or args[0].high >= len(node.values)):
            return "has an address outside its table"
        return None
