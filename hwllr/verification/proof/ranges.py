"""This module proves that each node stays in its stated range, on which all widths rest.

Each node's proof may assume the ranges of the nodes before it. Interval arithmetic settles most.
A range that an engine has narrowed is settled by trying every value of a few nodes in front of it,
or else by the solver.
"""

from functools import partial
from itertools import product
from math import prod

import numpy as np

from hwllr.backends.wording import node_label
from hwllr.datapath.evaluate import OPERATIONS, ROWS_PER_CHUNK
from hwllr.datapath.graph import MAX_LATENCY, MAX_WIDTH, Datapath, Node, Op, width_of
from hwllr.datapath.ranges import every_code
from hwllr.verification.proof.nodes import Nodes
from hwllr.verification.proof.solver import Values, Word
from hwllr.verification.proof.verdict import OutOfTimeError, RefutedError

# A build finds exact ranges by trying half as many inputs.
_MOST_COMBINATIONS = 1 << 22
# Trying this many combinations takes about as long as the solver usually does for one node.
_COMBINATIONS_PER_NODE = 1 << 15
_FIRST_SECONDS = 3.0


def prove_ranges(nodes: Nodes) -> None:
    """Raise ``RefutedError`` if some input takes a node out of its range."""
    datapath = nodes.datapath
    trials = _Trials(datapath)
    for position, node in enumerate(datapath.nodes):
        if node.op in (Op.INPUT, Op.PARAMETER):
            continue
        nodes.solver.require_time()
        low, high = trials.intervals[position]
        exact = partial(nodes.computed, position, width_of(min(low, -1), high))
        if not trials.settle(position, thrifty=True):
            try:
                _require(nodes, position, nodes.is_as_stated(position, exact()), _FIRST_SECONDS)
            except OutOfTimeError:
                if not trials.settle(position, thrifty=False):
                    _require(nodes, position, nodes.is_as_stated(position, exact()))
        if node.args and nodes.zero_bits[position]:
            _require(nodes, position, exact()[: nodes.zero_bits[position]].equals(0))


def _require(nodes: Nodes, position: int, claim: Word, seconds: float | None = None) -> None:
    datapath = nodes.datapath
    operands = nodes.cone_between(datapath.nodes[position].args, set(), MAX_LATENCY)
    # Preprocessing regroups the sums, and a grid's ranges then take nearly twice as long.
    if (values := nodes.falsify(claim, operands, seconds, preprocess=False)) is not None:
        raise RefutedError(_fault(nodes, position, values))


def _interval(datapath: Datapath, node: Node) -> tuple[int, int]:
    """Return bounds on a node's result that follow from its operands' ranges alone."""
    ranges = [(datapath.nodes[arg].low, datapath.nodes[arg].high) for arg in node.args]
    match node.op:
        case Op.CONSTANT:
            results = [node.values[0]]
        case Op.LOOKUP:
            results = list(node.values[ranges[0][0] : ranges[0][1] + 1])
        case Op.LOW_BITS if len({end >> node.values[0] for end in ranges[0]}) > 1:
            results = [0, (1 << node.values[0]) - 1]
        case Op.ABSOLUTE:
            low, high = ranges[0]
            results = [max(0, low, -high), max(-low, high)]
        case Op.ONES_ABSOLUTE:
            low, high = ranges[0]
            results = [max(0, low, ~high), max(~low, high)]
        case _:
            # Every other operation is monotonic in each operand, so its extremes are at corners.
            # Python's own integers cannot overflow.
            corners = np.array(list(product(*ranges)), dtype=object).T
            results = list(map(int, OPERATIONS[node.op](node.values, *corners)))
    return min(results), max(results)


class _Trials:
    """This class tries every combination of a *cut*: a few nodes from which others follow."""

    def __init__(self, datapath: Datapath) -> None:
        self._datapath = datapath
        self._tried: set[frozenset[int]] = set()
        self.intervals: dict[int, tuple[int, int]] = {}
        self._open: set[int] = set()
        for position, node in enumerate(datapath.nodes):
            if node.op not in (Op.INPUT, Op.PARAMETER):
                low, high = self.intervals[position] = _interval(datapath, node)
                if low < node.low or high > node.high:
                    self._open.add(position)

    def settle(self, position: int, *, thrifty: bool) -> bool:
        """Say whether intervals or some cut show that the node keeps its range.

        With ``thrifty``, a cut is tried only if that is likely to be quicker than the solver.
        """
        for size, cut in self._cuts(position) if position in self._open else []:
            if cut in self._tried:
                continue
            behind = self._behind(cut)
            if not thrifty or size <= _COMBINATIONS_PER_NODE * len(self._open.intersection(behind)):
                self._tried.add(cut)
                self._open -= self._in_range(cut, behind)
            if position not in self._open:
                break
        return position not in self._open

    def _cuts(self, position: int) -> list[tuple[int, frozenset[int]]]:
        """List the affordable cuts in front of a node, each with its size, smallest first.

        A cut nearer to the inputs shows more, so one that is both later and larger is left out.
        """
        nodes, cut = self._datapath.nodes, {position}
        cuts: list[tuple[int, frozenset[int]]] = []
        while inner := [member for member in cut if nodes[member].args]:
            cut.remove(latest := max(inner))
            cut.update(arg for arg in nodes[latest].args if nodes[arg].op is not Op.CONSTANT)
            size = prod(nodes[member].high - nodes[member].low + 1 for member in cut)
            if cut and size <= _MOST_COMBINATIONS:
                cuts = [(other, members) for other, members in cuts if other < size]
                cuts.append((size, frozenset(cut)))
        return cuts

    def _behind(self, cut: frozenset[int]) -> list[int]:
        """List the nodes that follow from ``cut``, as far as an open node needs them."""
        nodes, following = self._datapath.nodes, set(cut)
        for position, bounds in self.intervals.items():
            if following.issuperset(nodes[position].args) and width_of(*bounds) <= MAX_WIDTH:
                following.add(position)
        needed = following & self._open - cut
        for position in sorted(following - cut, reverse=True):
            if position in needed:
                needed.update(nodes[position].args)
        return sorted(needed - cut)

    def _in_range(self, cut: frozenset[int], behind: list[int]) -> set[int]:
        """Return those nodes ``behind`` a cut that keep their ranges on all its values."""
        nodes, members = self._datapath.nodes, sorted(cut)
        settings = {position: np.array(nodes[position].values, np.int64) for position in behind}
        kept = set(behind)
        ranges = [(nodes[member].low, nodes[member].high) for member in members]
        for codes in every_code(ranges, ROWS_PER_CHUNK):
            values = dict(zip(members, np.ascontiguousarray(codes.T), strict=True))
            for position in behind:
                node, (low, high) = nodes[position], self.intervals[position]
                args = (values[arg] for arg in node.args)
                value = OPERATIONS[node.op](settings[position], *args).astype(np.int64, copy=False)
                could_leave = low < node.low or high > node.high
                if could_leave and (value.min() < node.low or value.max() > node.high):
                    kept.discard(position)
                    # Later nodes may assume this range, so those rows stand for no real input.
                    value = value.clip(node.low, node.high)
                values[position] = value
        return kept


def _fault(nodes: Nodes, position: int, values: Values) -> str:
    datapath, node = nodes.datapath, nodes.datapath.nodes[position]
    given = ", ".join(
        f"{source.name or f'{source.op.value} {source.values[0]}'}={nodes.number(at, values)}"
        for at in datapath.needed([position])
        if (source := datapath.nodes[at]).op in (Op.INPUT, Op.PARAMETER)
    )
    return (
        f"{node_label(datapath, position)} of core.json leaves its stated range of {node.low} to "
        f"{node.high}" + (f" at {given}" if given else "")
    )
