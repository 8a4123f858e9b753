"""The Builder makes datapaths: it works out each node's range, and leaves out idle logic."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace

from hwllr.datapath.graph import MARKERS, SHIFTS, Datapath, Node, Op
from hwllr.datapath.memory import LUT_INPUTS


def tree_by_bits(options: Mapping[int, int], join: Callable[[int, int, int], int]) -> int:
    """Build a mux tree over ``options``, which maps each select code to a node.

    ``join(bit, one, zero)`` makes one 2:1 mux, which takes ``one`` when that bit of the code is
    set. Bits on which the remaining codes agree get no mux.
    """
    if len(set(options.values())) == 1:
        return next(iter(options.values()))
    # Split on the highest bit in which the codes differ.
    bit = (min(options) ^ max(options)).bit_length() - 1
    zero, one = (
        tree_by_bits({key: node for key, node in options.items() if key >> bit & 1 == side}, join)
        for side in (0, 1)
    )
    return join(bit, one, zero)


class Builder:
    """A Builder collects the nodes of a datapath, one operation at a time.

    Operands such as ``a`` and ``b`` are positions of nodes, and each operation returns the position
    of its result. Equal operations share one node, and a result that can take only one value
    becomes a constant.

    ``inputs`` are the ranges of the inputs, in order. If they are given by name, ``ports`` maps
    each name to its node.
    """

    def __init__(self, inputs: Iterable[tuple[int, int]] | dict[str, tuple[int, int]]) -> None:
        named = inputs.items() if isinstance(inputs, dict) else (("", bounds) for bounds in inputs)
        self.nodes = [
            Node(Op.INPUT, low, high, values=(index,), name=name)
            for index, (name, (low, high)) in enumerate(named)
        ]
        self.ports = {node.name: index for index, node in enumerate(self.nodes) if node.name}
        self.inputs = list(range(len(self.nodes)))
        self._known: dict[tuple[Op, tuple[int, ...], tuple[int, ...]], int] = {}

    def range(self, a: int) -> tuple[int, int]:
        return self.nodes[a].low, self.nodes[a].high

    def constant(self, value: int) -> int:
        return self._emit(Op.CONSTANT, (), (int(value),), [int(value)])

    def parameter(self, index: int, low: int, high: int) -> int:
        """Return loadable weight number ``index``, which may be set from ``low`` to ``high``."""
        return self._emit(Op.PARAMETER, (), (index,), [low, high])

    def add(self, a: int, b: int) -> int:
        if self._equals(a, 0) or self._equals(b, 0):
            return b if self._equals(a, 0) else a
        bounds = [x + y for x in self.range(a) for y in self.range(b)]
        return self._emit(Op.ADD, tuple(sorted((a, b))), (), bounds)

    def offset(self, a: int, value: int) -> int:
        """Add the plain integer ``value`` to the node ``a``."""
        return self.add(a, self.constant(value))

    def subtract(self, a: int, b: int) -> int:
        if self.nodes[b].op is Op.CONSTANT:
            return self.offset(a, -self.nodes[b].low)
        bounds = [0] if a == b else [x - y for x in self.range(a) for y in self.range(b)]
        return self._emit(Op.SUBTRACT, (a, b), (), bounds)

    def negate(self, a: int) -> int:
        return self.subtract(self.constant(0), a)

    def multiply(self, a: int, b: int) -> int:
        bounds = [x * y for x in self.range(a) for y in self.range(b)]
        return self._emit(Op.MULTIPLY, (a, b), (), bounds)

    def shift(self, a: int, count: int) -> int:
        """Return floor(a * 2**count): a positive count shifts left, and a negative one right."""
        node = self.nodes[a]
        if node.op is Op.SHIFT_LEFT:
            return self.shift(node.args[0], count + node.values[0])
        if count > 0:
            return self._emit(Op.SHIFT_LEFT, (a,), (count,), [x << count for x in self.range(a)])
        if count < 0:
            return self._emit(Op.SHIFT_RIGHT, (a,), (-count,), [x >> -count for x in self.range(a)])
        return a

    def low_bits(self, a: int, count: int) -> int:
        """Return the low ``count`` bits of ``a``, read as an unsigned number."""
        low, high = self.range(a)
        if low >> count != high >> count:
            return self._emit(Op.LOW_BITS, (a,), (count,), [0, (1 << count) - 1])
        if low >> count == 0:
            return a
        return self._emit(Op.LOW_BITS, (a,), (count,), [x % (1 << count) for x in (low, high)])

    def clamp(self, a: int, lowest: int, highest: int) -> int:
        low, high = self.range(a)
        if lowest <= low and high <= highest:
            return a
        bounds = [min(max(x, lowest), highest) for x in (low, high)]
        # Two clamps in a row on a magnitude are merged into one.
        if self.nodes[a].op is Op.CLAMP and self.nodes[self.nodes[a].args[0]].op is Op.ABSOLUTE:
            return self.clamp(self.nodes[a].args[0], *bounds)
        return self._emit(Op.CLAMP, (a,), (lowest, highest), bounds)

    def less(self, a: int, b: int) -> int:
        bounds = [int(x < y) for x in self.range(a) for y in self.range(b)]
        return self._emit(Op.LESS, (a, b), (), bounds)

    def is_at_least(self, a: int, limit: int) -> int:
        return self.less(self.constant(limit - 1), a)

    def is_negative(self, a: int) -> int:
        return self.less(a, self.constant(0))

    def is_zero(self, a: int) -> int:
        return self.less(self.low_bits(a, self.nodes[a].width), self.constant(1))

    def select(self, condition: int, if_true: int, if_false: int) -> int:
        """Return a 2:1 mux. ``condition`` must be 0 or 1."""
        if if_true == if_false or self._equals(condition, 1):
            return if_true
        if self._equals(condition, 0):
            return if_false
        if self._equals(if_true, 1) and self._equals(if_false, 0):
            return condition
        bounds = [*self.range(if_true), *self.range(if_false)]
        return self._emit(Op.SELECT, (condition, if_true, if_false), (), bounds)

    def negate_if(self, condition: int, a: int) -> int:
        if self.nodes[condition].op is Op.CONSTANT:
            return self.negate(a) if self._equals(condition, 1) else a
        node = self.nodes[a]
        if node.op is Op.SHIFT_LEFT:
            return self.shift(self.negate_if(condition, node.args[0]), node.values[0])
        half = 1 << (LUT_INPUTS - 1)
        if node.op is Op.LOOKUP and len(node.values) <= half:
            # The ROM's LUTs have an input to spare. With the condition as the top address bit and
            # the negated entries in the upper half, the negation takes no logic.
            padding = [node.values[-1]] * (half - len(node.values))
            table = [*node.values, *padding]
            negated = [-entry for entry in table]
            address = self.add(self.shift(condition, LUT_INPUTS - 1), node.args[0])
            return self.name(self.lookup(address, table + negated), node.name)
        bounds = [sign * x for x in self.range(a) for sign in (1, -1)]
        return self._emit(Op.NEGATE_IF, (condition, a), (), bounds)

    def absolute(self, a: int) -> int:
        low, high = self.range(a)
        if low >= 0:
            return a
        return self._emit(Op.ABSOLUTE, (a,), (), [max(0, -high), max(-low, high)])

    def ones_absolute(self, a: int) -> int:
        """Invert ``a`` if it is negative, which needs no carry chain.

        That is the exact magnitude if every code stands for half a code more.
        """
        low, high = self.range(a)
        if low >= 0:
            return a
        return self._emit(Op.ONES_ABSOLUTE, (a,), (), [max(0, ~high), max(~low, high)])

    def lookup(self, address: int, table: Iterable[int]) -> int:
        """Return a ROM that holds ``table``, less any entries past the highest address."""
        low, high = self.range(address)
        entries = tuple(int(entry) for entry in table)[: high + 1]
        return self._emit(Op.LOOKUP, (address,), entries, entries[low:])

    def maximum(self, a: int, b: int) -> int:
        low, high = map(max, self.range(a), self.range(b))
        return self.narrow(self.select(self.less(a, b), b, a), low, high)

    def minimum(self, a: int, b: int) -> int:
        low, high = map(min, self.range(a), self.range(b))
        return self.narrow(self.select(self.less(a, b), a, b), low, high)

    def bit(self, a: int, position: int) -> int:
        return self.low_bits(self.shift(a, -position), 1)

    def choose(self, index: int, options: Mapping[int, int]) -> int:
        """Return a mux tree that gives ``options[index]``. Any other index gives one of them."""
        return tree_by_bits(
            options, lambda bit, one, zero: self.select(self.bit(index, bit), one, zero)
        )

    def round_half_up(self, a: int, count: int) -> int:
        """Round a / 2**count to the nearest integer, with ties going upwards."""
        if count <= 0:
            return self.shift(a, -count)
        return self.shift(self.offset(self.shift(a, 1 - count), 1), -1)

    def round_half_even(self, a: int, count: int) -> int:
        """Round a / 2**count to the nearest integer, ties to even, as QKeras and hls4ml do."""
        if count <= 0:
            return self.shift(a, -count)
        odd = self.low_bits(self.shift(a, -count), 1)
        return self.shift(self.add(self.offset(a, (1 << (count - 1)) - 1), odd), -count)

    def mark(self, op: Op, a: int, network: int, copy: int, position: int) -> int:
        """Tag ``a`` as input or output number ``position`` of one copy of a network."""
        return self._emit(op, (a,), (network, copy, position), self.range(a))

    def narrow(self, a: int, low: int, high: int) -> int:
        """Record that ``a`` is known to stay within ``low`` to ``high``.

        This is the caller's promise, and adds no logic. ``clamp`` is the operation that saturates.
        """
        node = self.nodes[a]
        low, high = max(low, node.low), min(high, node.high)
        if low == high and node.op not in MARKERS:
            return self.constant(low)
        if (low, high) != (node.low, node.high):
            self.nodes[a] = node.within(low, high)
        return a

    def name(self, a: int, name: str) -> int:
        """Give ``a`` a name for readers of the generated code, unless it has one."""
        if not self.nodes[a].name and self.nodes[a].op is not Op.CONSTANT:
            self.nodes[a] = replace(self.nodes[a], name=name)
        return a

    def inline(
        self,
        datapath: Datapath,
        inputs: Sequence[int],
        *,
        prefix: str = "",
        first_network: int = 0,
        first_copy: int = 0,
    ) -> list[int]:
        """Instantiate ``datapath`` on the nodes ``inputs``, and return its outputs.

        The inputs must stay within the ranges that ``datapath`` was built for. Its nodes' names get
        ``prefix``, and its markers are renumbered from ``first_network`` and ``first_copy``.
        """
        placed: list[int] = []
        for node in datapath.nodes:
            if node.op is Op.INPUT:
                placed.append(inputs[node.values[0]])
                continue
            if node.op in MARKERS:
                network, copy, position = node.values
                node = replace(node, values=(network + first_network, copy + first_copy, position))
            new = self.repeat(node, [placed[arg] for arg in node.args])
            new = self.narrow(new, node.low, node.high)
            placed.append(self.name(new, prefix + node.name) if node.name else new)
        return [placed[output] for output in datapath.outputs]

    def repeat(self, node: Node, args: Sequence[int]) -> int:
        """Apply the operation of ``node`` to the operands ``args`` instead of its own."""
        if node.op is Op.PARAMETER:
            return self.parameter(node.values[0], node.low, node.high)
        if node.op in MARKERS:
            return self.mark(node.op, args[0], *node.values)
        if node.op is Op.LOOKUP:
            return self.lookup(args[0], node.values)
        if node.op in SHIFTS - {Op.LOW_BITS}:
            return self.shift(args[0], node.values[0] * (1 if node.op is Op.SHIFT_LEFT else -1))
        # Every other operation has a method of the same name.
        return int(getattr(self, node.op.value)(*args, *node.values))

    def finish(self, outputs: Sequence[int]) -> Datapath:
        """Return the datapath of ``outputs``, without the nodes that they do not need."""
        whole = Datapath(tuple(self.nodes), tuple(outputs))
        # The inputs of the core and of its networks are interfaces, so they stay even if unused.
        inputs = [
            position
            for position, node in enumerate(self.nodes)
            if node.op in (Op.INPUT, Op.NETWORK_INPUT)
        ]
        kept = whole.needed([*outputs, *inputs])
        new_position = {old: new for new, old in enumerate(kept)}
        nodes = []
        for position in kept:
            node = self.nodes[position]
            args = tuple(new_position[arg] for arg in node.args)
            nodes.append(Node(node.op, node.low, node.high, args, node.values, name=node.name))
        return Datapath(tuple(nodes), tuple(new_position[output] for output in outputs))

    def _equals(self, a: int, value: int) -> bool:
        return self.nodes[a].op is Op.CONSTANT and self.nodes[a].low == value

    def _emit(
        self, op: Op, args: tuple[int, ...], values: tuple[int, ...], bounds: Sequence[int]
    ) -> int:
        """Add a node whose range spans ``bounds``, or reuse an equal node if there is one."""
        low, high = min(bounds), max(bounds)
        if low == high and op is not Op.CONSTANT and op not in MARKERS:
            return self.constant(low)
        key = (op, args, values)
        if key not in self._known:
            self._known[key] = len(self.nodes)
            self.nodes.append(Node(op, low, high, args, values))
        return self._known[key]
