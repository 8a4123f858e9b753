"""The datapath's operations as combinational logic, each in the form that takes the fewest LUTs.

A multiplexer with a constant on one side is free in front of a register, where it becomes the
flip-flops' synchronous set or reset. Several forms below are chosen for that.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import NamedTuple

from amaranth.hdl import Cat, Const, Mux, Value

from hwllr.datapath.graph import Node

# Up to this width, every bit of a negation fits one six-input LUT and needs no carry chain.
_WIDEST_PLAIN_NEGATION = 5


@dataclass(frozen=True)
class Forced:
    """A forced value is the constant ``to`` while ``when`` is high, and else is ``otherwise``.

    In front of a register it takes no LUT, since the flip-flops' set or reset does the forcing.
    """

    when: Value
    to: int
    otherwise: Value

    @property
    def value(self) -> Value:
        return Mux(self.when, self.to, self.otherwise)


@dataclass(frozen=True)
class Number:
    """A number is ``bits * 2**shift``, from ``low`` to ``high``. Its low zeros take no logic."""

    bits: Value
    shift: int
    low: int
    high: int

    @classmethod
    def of(cls, node: Node, bits: Value, shift: int = 0) -> "Number":
        """Make the result of ``node``, with ``bits`` cut or extended to its range."""
        if shift >= node.width:
            return cls.constant(0)
        bits = resized(bits, node.width - shift)
        return cls(bits.as_signed() if node.signed else bits, shift, node.low, node.high)

    @classmethod
    def constant(cls, value: int) -> "Number":
        shift = max(0, (value & -value).bit_length() - 1)
        return cls(Const(value >> shift), shift, value, value)

    @property
    def is_constant(self) -> bool:
        return self.low == self.high

    @property
    def sign(self) -> Value:
        return self.bits[-1] if self.low < 0 else Const(0, 1)

    @property
    def mask(self) -> int:
        """The bits that can be one."""
        if self.is_constant:
            return self.low
        return (-1 if self.low < 0 else (1 << self.high.bit_length()) - 1) & (-1 << self.shift)

    @property
    def value(self) -> Value:
        return self.above(0)

    def above(self, position: int) -> Value:
        """Return this number divided by ``2**position``, rounded down."""
        if position == self.shift:
            return self.bits
        return self.bits.shift_left(self.shift - position)

    def field(self, start: int, stop: int) -> Value:
        """Return bits ``start`` up to ``stop``, with the sign extended as far as needed."""
        if self.is_constant:
            return Const((self.low >> start) % (1 << (stop - start)), stop - start)
        return resized(self.above(start), stop - start)


def resized(value: Value, width: int) -> Value:
    """Return the low ``width`` bits of ``value``, extended by its sign if it has one."""
    if width <= len(value):
        return value[:width]
    fill = value[-1] if value.shape().signed else Const(0, 1)
    return Cat(value, fill.replicate(width - len(value)))


def add(node: Node, a: Number, b: Number) -> Number:
    a, b = sorted((a, b), key=lambda term: term.shift)
    if a.mask & b.mask:
        return _summed(node, a, b, subtract=False)
    # Nothing can carry, so each bit comes from one operand.
    shift = min(a.shift, node.width - 1)
    bits = ((a if a.mask >> at & 1 else b).field(at, at + 1) for at in range(shift, node.width))
    return Number.of(node, Cat(bits), shift)


def subtract(node: Node, a: Number, b: Number) -> Number:
    return _summed(node, a, b, subtract=True)


def _summed(node: Node, a: Number, b: Number, *, subtract: bool) -> Number:
    shift = b.shift if a.low == a.high == 0 else min(a.shift, b.shift)
    # Below b's lowest bit, the result is a.
    start, stop = min(b.shift, node.width), node.width
    shift = min(shift, start)
    if start == stop:
        return Number.of(node, a.field(shift, stop), shift)
    x, y = a.field(start, stop), b.field(start, stop)
    upper = x - y if subtract else x + y
    if subtract and isinstance(x, Const) and x.value == (1 << len(x)) - 1:
        # From all ones nothing is borrowed, so no carry chain is needed.
        upper = ~y
    return Number.of(node, Cat(a.field(shift, start), upper), shift)


def multiply(node: Node, a: Number, b: Number) -> Number:
    return Number.of(node, a.bits * b.bits, a.shift + b.shift)


def select(node: Node, condition: Number, if_true: Number, if_false: Number) -> Number:
    shift = min(if_true.shift, if_false.shift, node.width - 1)
    choices = (choice.field(shift, node.width) for choice in (if_true, if_false))
    return Number.of(node, Mux(condition.field(0, 1), *choices), shift)


def negate_if(node: Node, condition: Number, a: Number) -> Number:
    return _negated(node, condition.field(0, 1), a)


def absolute(node: Node, a: Number) -> Number:
    return _negated(node, a.sign, a)


def ones_absolute(node: Node, a: Number) -> Number:
    return Number.of(node, a.field(0, node.width) ^ a.sign.replicate(node.width))


def _negated(node: Node, negate: Value, a: Number) -> Number:
    x = a.field(a.shift, max(node.width, a.shift + 1))
    # The zero on top of an unsigned operand takes no input of a LUT.
    if min(len(x), len(a.bits)) <= _WIDEST_PLAIN_NEGATION:
        upper = _inverted_above_lowest_one(negate, x)
    else:
        # Bit 0 never changes. Its place in the chain only makes the carry, negate & ~x[0], and
        # the inverters of the other bits share the adder's LUTs.
        inverted = x ^ negate.replicate(len(x))
        upper = (Cat(negate, inverted[1:]) + inverted[0])[1 : len(x)]
    return Number.of(node, Cat(x[0], upper), a.shift)


def plain_negation(negate: Value, bits: Value) -> Value:
    """Negate ``bits`` within their width if ``negate`` is high, with gates and no carry chain."""
    return Cat(bits[0], _inverted_above_lowest_one(negate, bits))


def _inverted_above_lowest_one(negate: Value, x: Value) -> Value:
    """Return a negation's bits from bit 1 up. It inverts each bit above the lowest that is set."""
    return Cat(x[bit] ^ (negate & _any(x[:bit])) for bit in range(1, len(x)))


def less(node: Node, a: Number, b: Number) -> Number:
    if b.is_constant:
        return Number.of(node, is_below(a, b.low))
    if a.is_constant:
        return Number.of(node, is_at_least(b, a.low + 1))
    shift = min(a.shift, b.shift)
    return Number.of(node, a.above(shift) < b.above(shift))


def is_below(a: Number, limit: int) -> Value:
    """Test ``a < limit`` in plain gates, since a carry chain would take a LUT for each bit."""
    return a.sign if limit == 0 else ~is_at_least(a, limit)


def is_at_least(a: Number, limit: int) -> Value:
    """Test ``a >= limit`` in plain gates."""
    if not a.low < limit <= a.high:
        return Const(limit <= a.low, 1)
    limit = -(-limit >> a.shift)
    signed = a.low < 0
    digits = [limit >> bit & 1 for bit in range(len(a.bits) - signed)]
    # The comparison grows from the lowest bit up, by one run of equal digits in the limit at a
    # time. `reached` says that the bits so far are at least the limit's, and None stands for true.
    reached: Value | None = None
    for digit, run in groupby(range(len(digits)), digits.__getitem__):
        positions = list(run)
        bits = a.bits[positions[0] : positions[-1] + 1]
        if digit:
            reached = _all(bits) if reached is None else _all(bits) & reached
        elif reached is not None:
            reached = _any(bits) | reached
    if reached is None:
        return ~a.sign if limit == 0 else Const(limit < 0, 1)
    if not signed:
        return reached
    return ~a.sign | reached if limit < 0 else ~a.sign & reached


def _all(bits: Value) -> Value:
    return bits.all() if len(bits) > 1 else bits


def _any(bits: Value) -> Value:
    return bits.any() if len(bits) > 1 else bits


def clears_below(node: Node) -> bool:
    """Say whether a clamp can apply its lower limit by clearing the ``k`` bits below its sign.

    It can if that limit is 0 or -2**k, and also if it is 1 - 2**k, where only bit 0 needs logic.
    """
    floor = _floor(node)
    return node.values[0] == floor or (node.signed and node.width > 1 and node.low == floor + 1)


def cleared(node: Node, a: Number) -> Forced:
    """Apply the lower limit of a clamp that ``clears_below``, to the bits below the sign."""
    return Forced(is_below(a, _floor(node)), 0, a.field(0, node.width - node.signed))


class Clamped(NamedTuple):
    """A clamp's result is kept in two parts, since the limits never force its sign."""

    below_sign: Forced | Value
    sign: Value


def clamp(node: Node, a: Number, early: Value | None = None) -> Clamped:
    """Saturate ``a`` at the node's limits.

    ``early`` is ``cleared(node, a)``, if the register before this stage has done that.
    """
    lowest, highest = node.values
    width = node.width - node.signed
    bits: Forced | Value
    if a.low >= lowest:
        bits = a.field(0, width)
    elif clears_below(node):
        bits = cleared(node, a) if early is None else early
        if lowest != _floor(node):
            # The symmetric limit differs from the cleared value only in bit 0.
            if early is None:
                odd = a.field(0, 1) | is_below(a, lowest)
            else:
                odd = early[0] | (a.sign & ~_any(early[1:]))
            bits = Cat(odd, plain(bits)[1:])
    else:
        bits = Forced(is_below(a, lowest), lowest % (1 << width), a.field(0, width))
    if a.high > highest:
        unlimited = resized(plain(bits), width)
        bits = Forced(is_at_least(a, highest + 1), highest % (1 << width), unlimited)
    return Clamped(bits, Const(1, 1) if node.high < 0 else a.sign)


def plain(bits: Forced | Value) -> Value:
    """Return the value with any forcing done by a mux."""
    return bits.value if isinstance(bits, Forced) else bits


def _floor(node: Node) -> int:
    return -(1 << (node.width - 1)) if node.signed else 0


def mux_tree(choices: Sequence[Value], index: Value) -> Value:
    """Select ``choices[index]``. An index past the end selects any of them."""
    if len(choices) == 1:
        return choices[0]
    bit = (len(choices) - 1).bit_length() - 1
    lower, upper = choices[: 1 << bit], choices[1 << bit :]
    return Mux(index[bit], mux_tree(upper, index), mux_tree(lower, index))


def ones_below(count: Value, width: int) -> Value:
    """Return a thermometer code of ``width`` bits, of which the lowest ``count`` are set."""
    if isinstance(count, Const):
        return Const((1 << count.value) - 1, width)
    return ~(Const((1 << width) - 1, width) << count)[:width]
