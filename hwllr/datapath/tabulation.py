"""Choosing the nodes that a processor should read from tables instead of computing them.

All that follows from a few narrow nodes alone, their *cone*, can be read from a table of those
*roots*.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import breadth_first_order, maximum_flow

from hwllr.datapath.evaluate import Evaluator
from hwllr.datapath.graph import Datapath, Node, Op
from hwllr.datapath.ranges import code_count, every_code
from hwllr.support.arrays import Ints

# A lookup takes a clock for each symbol, in which a vector unit does about this many operations.
_LOOKUP_COST = 64
# A shift and a mask take a field out of a word.
_FIELD_COST = 2
# A new table of 32-bit words then fills a quarter of a first-level cache.
_MOST_ENTRIES = 2048
# A word is signed, and its fields stay clear of the sign.
_WORD_BITS = 31
# More than any cut costs, and small enough that flows fit the solver's 32 bits.
_NEVER_CUT = 1 << 24
# How far back from a lookup other roots are sought. An address is seldom more than a few sums.
_MOST_STEPS_BACK = 24
# More would seldom fit in ``_MOST_ENTRIES``.
_MOST_ROOTS = 3


@dataclass(frozen=True)
class Table:
    """The ``values`` of some nodes, for each combination of the ``roots``, the last one fastest."""

    roots: tuple[int, ...]
    values: dict[int, Ints]
    cone: frozenset[int]
    saving: float


def worthwhile_tables(datapath: Datapath) -> list[Table]:
    """Those that save most, of which no two are for the same nodes."""
    nodes, users = datapath.nodes, defaultdict(list)
    for position in datapath.needed():
        for arg in nodes[position].args:
            users[arg].append(position)
    candidates = (_table(datapath, users, roots) for roots in dict.fromkeys(_root_sets(nodes)))
    chosen: list[Table] = []
    for table in sorted(filter(None, candidates), key=lambda each: -each.saving):
        if all(table.cone.isdisjoint(other.cone) for other in chosen):
            chosen.append(table)
    return chosen


def ramp_of(entries: Ints) -> tuple[int, int, int] | None:
    """The start, end and slope of a table that is level but for one straight stretch."""
    steps = np.diff(entries)
    changes = np.flatnonzero(steps)
    if not len(changes):
        return 0, 0, 0
    start, end = int(changes[0]), int(changes[-1]) + 1
    return (start, end, int(steps[start])) if (steps[start:end] == steps[start]).all() else None


def shared_words(tables: Sequence[Ints]) -> list[list[int]]:
    """Which of the tables share a word. A ramp needs none."""
    words: list[list[int]] = []
    free = 0
    for number, entries in enumerate(tables):
        if ramp_of(entries) is None:
            if field_bits(entries) > free:
                words.append([])
                free = _WORD_BITS
            words[-1].append(number)
            free -= field_bits(entries)
    return words


def field_bits(entries: Ints) -> int:
    return (int(entries.max()) - int(entries.min())).bit_length()


def _cost(node: Node) -> int:
    return _LOOKUP_COST if node.op is Op.LOOKUP else 1


def _root_sets(nodes: Sequence[Node]) -> Iterator[tuple[int, ...]]:
    """Each node alone, and the few that a lookup's address follows from through another lookup."""
    for position, node in enumerate(nodes):
        if node.op is not Op.CONSTANT:
            yield (position,)
        if node.op is not Op.LOOKUP:
            continue
        front, passed_lookup = set(node.args), False
        for _ in range(_MOST_STEPS_BACK):
            last = max(front)
            if not nodes[last].args:
                break
            passed_lookup |= nodes[last].op is Op.LOOKUP
            front |= {arg for arg in nodes[last].args if nodes[arg].op is not Op.CONSTANT}
            front.remove(last)
            if passed_lookup and len(front) <= _MOST_ROOTS:
                yield tuple(sorted(front))


def _table(
    datapath: Datapath, users: Mapping[int, list[int]], roots: tuple[int, ...]
) -> Table | None:
    nodes = datapath.nodes
    entries = code_count([(nodes[root].low, nodes[root].high) for root in roots])
    cone = _cone(nodes, users, roots) if entries <= _MOST_ENTRIES else []
    if sum(_cost(nodes[p]) for p in cone) <= _LOOKUP_COST + _FIELD_COST:
        return None
    inside = frozenset(cone)
    leaving = [p for p in cone if p in datapath.outputs or not inside.issuperset(users[p])]
    read, computed = _cheapest_cut(nodes, cone, leaving, first_readable=roots[-1] + 1)
    if not read:
        return None
    values = _values(nodes, roots, cone, read)
    cost = _LOOKUP_COST * len(shared_words(values)) + _FIELD_COST * (len(read) + len(roots) - 1)
    # Of two tables that save the same, the smaller wins.
    saving = sum(_cost(nodes[p]) for p in inside - computed) - cost - entries / _MOST_ENTRIES
    return (
        Table(roots, dict(zip(read, values, strict=True)), inside, saving) if saving > 0 else None
    )


def _cone(
    nodes: Sequence[Node], users: Mapping[int, list[int]], roots: tuple[int, ...]
) -> list[int]:
    inside, waiting = set(roots), [user for root in roots for user in users[root]]
    while waiting:
        position = waiting.pop()
        known = (arg in inside or nodes[arg].op is Op.CONSTANT for arg in nodes[position].args)
        if position not in inside and all(known):
            inside.add(position)
            waiting += users[position]
    return sorted(inside.difference(roots))


def _cheapest_cut(
    nodes: Sequence[Node], cone: Sequence[int], leaving: Sequence[int], first_readable: int
) -> tuple[list[int], set[int]]:
    """The nodes to read and those to compute, so that the ``leaving`` ones cost least.

    It is a minimum cut. Each node has a vertex for being needed and one for being computed, which
    are true on the source's side. One that is needed and not computed costs its share of a word.
    """
    source, sink = 0, 1
    needed = {position: 2 * at + 2 for at, position in enumerate(cone)}
    edges = {(source, needed[position]): _NEVER_CUT for position in leaving}
    for position, vertex in needed.items():
        node = nodes[position]
        bits = (node.high - node.low).bit_length()
        share = _FIELD_COST + _LOOKUP_COST * bits // _WORD_BITS
        edges[vertex, vertex + 1] = share if position >= first_readable else _NEVER_CUT
        edges[vertex + 1, sink] = _cost(node)
        edges |= {(vertex + 1, needed[arg]): _NEVER_CUT for arg in node.args if arg in needed}
    size, ends = 2 * len(cone) + 2, np.array(list(edges), np.int32).T
    capacity = csr_array((np.array(list(edges.values()), np.int32), tuple(ends)), (size, size))
    left = (capacity - maximum_flow(capacity, source, sink).flow) > 0
    true = set(breadth_first_order(left, source, return_predecessors=False).tolist())
    computed = {position for position, vertex in needed.items() if vertex + 1 in true}
    return [p for p, vertex in needed.items() if vertex in true and p not in computed], computed


def _values(
    nodes: Sequence[Node], roots: tuple[int, ...], cone: Sequence[int], results: Sequence[int]
) -> list[Ints]:
    constants = {arg for p in cone for arg in nodes[p].args if nodes[arg].op is Op.CONSTANT}
    moved = {old: new for new, old in enumerate([*roots, *sorted(constants), *cone])}
    ranges = [(nodes[root].low, nodes[root].high) for root in roots]
    part = [Node(Op.INPUT, *each, values=(at,)) for at, each in enumerate(ranges)] + [
        Node(n.op, n.low, n.high, tuple(moved[arg] for arg in n.args), n.values)
        for n in (nodes[position] for position in list(moved)[len(roots) :])
    ]
    run = Evaluator(Datapath(tuple(part), tuple(moved[each] for each in results)))
    columns = run(next(every_code(ranges, _MOST_ENTRIES))).T.astype(np.int64)
    # Values of the roots that never occur may give results outside their ranges.
    return [own.clip(nodes[p].low, nodes[p].high) for p, own in zip(results, columns, strict=True)]
