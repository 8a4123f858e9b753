from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from hwllr.datapath.absorption import absorbed_nodes
from hwllr.datapath.adders import adder_products, multiplier_products, signed_digits
from hwllr.datapath.builder import Builder
from hwllr.datapath.counts import count_operations
from hwllr.datapath.evaluate import Evaluator
from hwllr.datapath.graph import Op
from hwllr.datapath.pipeline import delay, pipelined
from hwllr.datapath.ranges import every_code, input_ranges, tightened
from hwllr.datapath.sums import ORDERINGS, Term, sum_terms
from hwllr.design.fixed_point import Format
from hwllr.network.lowering import network_datapath, rounded_sum
from tests.designs import random_graph, random_network

SEEDS = st.integers(0, 10**6)
IN_PYTHON = {
    Op.ADD: lambda a, b: a + b,
    Op.SUBTRACT: lambda a, b: a - b,
    Op.MULTIPLY: lambda a, b: a * b,
    Op.SHIFT_LEFT: lambda a, count: a * 2**count,
    Op.SHIFT_RIGHT: lambda a, count: a // 2**count,
    Op.LOW_BITS: lambda a, count: a % 2**count,
    Op.CLAMP: lambda a, low, high: min(max(a, low), high),
    Op.LESS: lambda a, b: int(a < b),
    Op.SELECT: lambda a, b, c: b if a else c,
    Op.NEGATE_IF: lambda a, b: -b if a else b,
    Op.ABSOLUTE: abs,
    Op.ONES_ABSOLUTE: lambda a: int(abs(a + 0.5)),
    Op.LOOKUP: lambda a, *table: table[a],
    Op.CONSTANT: int,
}


def all_codes(datapath):
    return np.vstack(list(every_code(input_ranges(datapath), 1 << 16)))


@given(SEEDS)
def test_the_model_equals_unbounded_integers_and_stays_in_range(seed):
    datapath = random_graph(seed).datapath
    codes = all_codes(datapath)[::65]
    for row, result in zip(codes.tolist(), Evaluator(datapath)(codes).tolist(), strict=True):
        for node in datapath.nodes[len(row) :]:
            row.append(IN_PYTHON[node.op](*(row[arg] for arg in node.args), *node.values))
            assert node.low <= row[-1] <= node.high
        assert result == [row[output] for output in datapath.outputs]


@given(SEEDS)
def test_tightening_keeps_the_function_and_reaches_every_bound(seed):
    datapath = random_graph(seed).datapath
    tight, codes = tightened(datapath), all_codes(datapath)
    assert np.array_equal(Evaluator(tight)(codes), Evaluator(datapath)(codes))
    for position, value in Evaluator(tight).node_values(codes).items():
        assert (value.min(), value.max()) == (tight.nodes[position].low, tight.nodes[position].high)


@given(SEEDS, st.integers(1, 4))
def test_no_stage_is_deeper_than_asked(seed, depth):
    datapath = pipelined(random_graph(seed).datapath, depth)
    arrivals, absorbed = [], absorbed_nodes(datapath)
    for position, node in enumerate(datapath.nodes):
        same_stage = [arrivals[a] for a in node.args if datapath.nodes[a].stage == node.stage]
        start, own = max(same_stage, default=0), delay(datapath, node) * (position not in absorbed)
        arrivals.append(start + own)
        assert not (start and own) or start + own <= depth + 1e-6
        assert node.stage > 0 or not node.args


@given(st.integers(-5, 2), st.integers(-300, 300), st.integers(-7, 1), st.sampled_from([1, -1]))
def test_sums_round_half_to_even(shift, bias, bias_shift, sign):
    builder = Builder([(-70, 70)])
    datapath = builder.finish(
        [rounded_sum(builder, [Term(0, shift, sign)], bias, bias_shift, ORDERINGS[0])]
    )
    exact = [
        sign * x * Fraction(2) ** shift + bias * Fraction(2) ** bias_shift for x in range(-70, 71)
    ]
    assert Evaluator(datapath)(all_codes(datapath))[:, 0].tolist() == [round(x) for x in exact]


def test_a_sum_that_never_ties_needs_no_rounding_logic():
    def additions(bias, bias_shift):
        builder = Builder([(0, 255)])
        return count_operations(
            builder.finish([rounded_sum(builder, [Term(0, -3)], bias, bias_shift, ORDERINGS[0])])
        )["add"]

    assert additions(-7, -4) == 0
    assert additions(0, 0) == 2


@pytest.mark.parametrize("products", [adder_products, multiplier_products])
@given(arrays(np.int64, (3, 4), elements=st.integers(-2000, 2000) | st.just(0)))
def test_products_with_constants(products, matrix):
    builder = Builder([(-8, 7), (0, 15), (-3, 0)])
    terms = [sum_terms(builder, each) for each in products(builder, builder.inputs, matrix)]
    datapath = builder.finish([term.node for term in terms])
    codes = all_codes(datapath)
    scales = [term.sign * 2.0**term.shift for term in terms]
    assert np.array_equal(Evaluator(datapath)(codes) * scales, codes @ matrix)


def test_shared_adders_beat_one_for_each_digit():
    matrix = np.random.default_rng(0).integers(-127, 128, (8, 8))
    builder = Builder([(-128, 127)] * 8)
    datapath = builder.finish(
        [sum_terms(builder, each).node for each in adder_products(builder, builder.inputs, matrix)]
    )
    unshared = sum(len(signed_digits(weight)) for weight in matrix.ravel().tolist()) - 8
    assert count_operations(datapath)["add"] < 0.75 * unshared


@pytest.mark.parametrize("products", ["adders", "multipliers", "loadable"])
@given(SEEDS, st.sampled_from(["relu", "tanh"]))
def test_a_lowered_network_equals_its_matrices(products, seed, activation):
    network = random_network([2, 3, 2, 2], Format(5, 3), activation, seed)
    datapath = network_datapath(network, [(-16, 15)] * 2, products)
    codes = all_codes(datapath)
    assert np.array_equal(Evaluator(datapath, network.parameters)(codes), network.apply(codes))


def test_a_block_rams_output_meets_two_registers_first_even_through_a_concatenation():
    builder, rng = Builder([(0, 1023), (0, 1)]), np.random.default_rng(0)
    low, high = (builder.lookup(0, rng.integers(0, 512, 1024)) for _ in range(2))
    joined = builder.add(low, builder.shift(high, 9))
    nodes = pipelined(builder.finish([builder.select(1, joined, builder.constant(0))])).nodes
    stages = {node.op: node.stage for node in nodes}
    assert stages[Op.SELECT] == stages[Op.LOOKUP] + 3
