"""From an integer network to datapath nodes.

Adding a bias takes a whole carry chain, so a ReLU avoids it: max(s + b, 0) is max(s, -b) + b. The
comparison with a constant is nearly free, and the b joins the next layer's biases.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import count
from typing import Literal

import numpy as np

from hwllr.datapath.adders import adder_products, multiplier_products
from hwllr.datapath.builder import Builder
from hwllr.datapath.cost import estimated_area
from hwllr.datapath.graph import Datapath, Op
from hwllr.datapath.pipeline import pipelined
from hwllr.datapath.ranges import Ranges, tightened
from hwllr.datapath.sums import ORDERINGS, Ordering, Term, constant_term, sum_terms
from hwllr.design.network import Layer, Network
from hwllr.design.request import Request

Products = Literal["adders", "multipliers", "loadable"]


@dataclass(frozen=True)
class _Value:
    """``sign * node + offset``, of which only ``node`` exists in the hardware."""

    node: int
    sign: int = 1
    offset: int = 0


def fixed_products(request: Request) -> Products:
    """How weights that never change are multiplied."""
    return "multipliers" if request.dsp else "adders"


def network_datapath(
    network: Network,
    ranges: Ranges,
    products: Products = "adders",
    *,
    marked: bool = True,
    quick: bool = False,
) -> Datapath:
    """``network`` on inputs within ``ranges``; if ``marked``, as copy 0 of network 0.

    Unless ``quick``, several orders of addition are tried.
    """
    orderings = ORDERINGS[:1] if quick or products == "loadable" else ORDERINGS
    options = [_lowered(network, ranges, products, marked, ordering) for ordering in orderings]
    if len(options) == 1:
        return options[0]
    return min(options, key=lambda each: estimated_area(pipelined(each)))


def _lowered(
    network: Network, ranges: Ranges, products: Products, marked: bool, ordering: Ordering
) -> Datapath:
    builder = Builder(ranges)

    def mark(op: Op, nodes: Sequence[int]) -> list[int]:
        return [builder.mark(op, n, 0, 0, at) if marked else n for at, n in enumerate(nodes)]

    values = [_Value(node) for node in mark(Op.NETWORK_INPUT, builder.inputs)]
    parameter_numbers = count()
    for depth, (layer, source) in enumerate(zip(network.layers, network.layer_inputs, strict=True)):
        is_hidden = depth < len(network.neurons)
        if products == "loadable":
            nodes = [value.node for value in values]
            sums = _loadable_sums(builder, layer, nodes, source.frac_bits, parameter_numbers)
        else:
            defer = is_hidden and layer.activation != "tanh"
            sums = list(
                _constant_sums(
                    builder,
                    layer,
                    values,
                    source.frac_bits,
                    products=products,
                    ordering=ordering,
                    defer=defer,
                )
            )
        values = [_activated(builder, layer, total) for total in sums]
        for index, value in enumerate(values):
            builder.name(
                value.node, f"layer{depth}_neuron{index}" if is_hidden else f"output{index}"
            )
    return tightened(builder.finish(mark(Op.NETWORK_OUTPUT, [value.node for value in values])))


def _constant_sums(
    builder: Builder,
    layer: Layer,
    inputs: Sequence[_Value],
    frac_bits: int,
    *,
    products: Products,
    ordering: Ordering,
    defer: bool,
) -> Iterator[_Value]:
    multiply = (
        partial(adder_products, ordering=ordering) if products == "adders" else multiplier_products
    )
    product_shift = layer.sum_format.frac_bits - frac_bits - layer.weight_format.frac_bits
    bias_shift = layer.sum_format.frac_bits - layer.bias_format.frac_bits
    unit = min(product_shift, bias_shift)
    matrix = layer.matrix * np.array([[value.sign] for value in inputs])
    all_terms = multiply(builder, [value.node for value in inputs], matrix)
    for own, column, bias in zip(all_terms, layer.matrix.T.tolist(), layer.biases, strict=True):
        inherited = sum(value.offset * weight for value, weight in zip(inputs, column, strict=True))
        total = (bias << (bias_shift - unit)) + (inherited << (product_shift - unit))
        terms = [term.times(1, product_shift) for term in own]
        deferred = _without_bias(builder, terms, total, unit, ordering) if defer else None
        yield deferred or _Value(rounded_sum(builder, terms, total, unit, ordering))


def _without_bias(
    builder: Builder, terms: Sequence[Term], bias: int, bias_shift: int, ordering: Ordering
) -> _Value | None:
    """The rounded sum, if it or its negative is the truncated ``terms`` and a whole number."""
    grid = min([0, *(term.shift for term in terms)])
    for sign in (1, -1):
        constant = _truncating_constant(sign * bias, bias_shift, grid)
        has_minuend = any(term.sign == sign for term in terms)
        if constant is not None and has_minuend and not constant % (1 << -grid):
            total = sum_terms(builder, [term.times(sign, 0) for term in terms], ordering)
            return _Value(builder.shift(total.node, total.shift), sign, sign * (constant >> -grid))
    return None


def _truncating_constant(bias: int, bias_shift: int, grid: int) -> int | None:
    """What to add, in steps of ``2**grid``, so that truncation rounds; None if there are ties.

    Without ties, the bias's bits below the terms' cannot carry into the sum.
    """
    unit = min(grid, bias_shift, -1)
    raised = (bias << (bias_shift - unit)) + (1 << (-1 - unit))
    return raised >> (grid - unit) if raised % (1 << (grid - unit)) else None


def rounded_sum(
    builder: Builder, terms: Sequence[Term], bias: int, bias_shift: int, ordering: Ordering
) -> int:
    """``terms + bias * 2**bias_shift`` rounded half to even, or truncated if never a tie."""
    grid = min([0, *(term.shift for term in terms)])
    if (constant := _truncating_constant(bias, bias_shift, grid)) is not None:
        return builder.shift(_total(builder, terms, constant, grid, ordering), grid)
    unit = min(grid, bias_shift, -1)
    total = _total(builder, terms, bias << (bias_shift - unit), unit, ordering)
    return builder.round_half_even(total, -unit)


def _total(
    builder: Builder, terms: Sequence[Term], constant: int, unit: int, ordering: Ordering
) -> int:
    """The sum of ``terms`` and ``constant`` steps of ``2**unit``, in those steps."""
    # With nothing positive, the constant must come last, as the one to subtract from.
    rest = constant if constant < 0 and all(term.sign < 0 for term in terms) else 0
    constants = [constant_term(builder, constant, unit)] if constant != rest else []
    total = sum_terms(builder, [*terms, *constants], ordering)
    node = builder.shift(total.node, max(total.shift - unit, 0))
    if total.sign > 0:
        return builder.offset(node, rest)
    return builder.subtract(builder.constant(rest), node)


def _loadable_sums(
    builder: Builder, layer: Layer, inputs: Sequence[int], frac_bits: int, numbers: Iterator[int]
) -> list[_Value]:
    # Each parameter spans its whole format, so the ranges hold for any weights that can be loaded.
    weight, bias = layer.weight_format, layer.bias_format
    rows = [
        [
            builder.multiply(x, builder.parameter(next(numbers), weight.low, weight.high))
            for _ in row
        ]
        for x, row in zip(inputs, layer.weights, strict=True)
    ]
    sums = []
    for column in zip(*rows, strict=True):
        terms = [Term(product, -frac_bits - weight.frac_bits) for product in column]
        terms.append(Term(builder.parameter(next(numbers), bias.low, bias.high), -bias.frac_bits))
        total = sum_terms(builder, terms)
        sums.append(builder.round_half_even(total.node, -total.shift - layer.sum_format.frac_bits))
    return [_Value(each) for each in sums]


def _activated(builder: Builder, layer: Layer, total: _Value) -> _Value:
    limits = layer.sum_format
    bounds = sorted(total.sign * (end - total.offset) for end in (limits.low, limits.high))
    saturated = builder.clamp(total.node, *bounds)
    if layer.activation != "tanh":
        return _Value(saturated, total.sign, total.offset)
    # Two's complement bits serve as the address, so the table is rotated instead of offset.
    table = layer.tanh_table.tolist()
    address = builder.low_bits(saturated, limits.bits)
    return _Value(builder.lookup(address, table[-limits.low :] + table[: -limits.low]))
