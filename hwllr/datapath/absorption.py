"""This module finds the nodes whose logic fits in the LUTs of the nodes that read them.

Such a node is *absorbed*. It takes no area and no time, as long as no register parts it from its
readers. A LUT has six inputs, so it holds a 4:1 mux, or a 3:1 mux and a conditional inverter. An
adder's LUTs have room for that inverter too.
"""

from collections import defaultdict

from hwllr.datapath.graph import WIRING, Datapath, Node, Op


def absorbed_nodes(datapath: Datapath) -> dict[int, set[int]]:
    """Map the position of each absorbed node to the positions of the nodes that absorb it."""
    nodes, readers = datapath.nodes, _readers_of_inner_nodes(datapath)
    absorbed: dict[int, set[int]] = {}
    outer_muxes: set[int] = set()
    full_muxes: set[int] = set()
    for position in datapath.needed():
        if not _is_wide_mux(datapath, nodes[position]):
            continue
        inner = [
            arg
            for arg in nodes[position].args[1:]
            if _is_wide_mux(datapath, nodes[arg])
            and readers.get(arg) == {position}
            and arg not in outer_muxes
        ]
        # Two inner muxes fit only if they have one condition between them.
        inner = [arg for arg in inner if nodes[arg].args[0] == nodes[inner[0]].args[0]]
        absorbed |= {arg: {position} for arg in inner}
        if inner:
            outer_muxes.add(position)
        if len(inner) == 2:
            full_muxes.update(inner)
    for position, its_readers in readers.items():
        if nodes[position].op is Op.ONES_ABSOLUTE and all(
            reader not in full_muxes and _has_room_for_an_inverter(datapath, nodes[reader])
            for reader in its_readers
        ):
            absorbed[position] = its_readers
    return absorbed


def constant_comparison(datapath: Datapath, node: Node) -> tuple[int, int] | None:
    """Return the operand and the limit, if ``node`` is ``operand < limit`` or its opposite."""
    if node.op is not Op.LESS:
        return None
    left, right = (datapath.nodes[arg] for arg in node.args)
    if right.low == right.high:
        return node.args[0], right.low
    return (node.args[1], left.low + 1) if left.low == left.high else None


def joins_comparisons(datapath: Datapath, node: Node) -> bool:
    """Say whether ``node`` is a mux of one value's comparisons, so is only a further comparison."""
    if node.op is not Op.SELECT or node.width > 1:
        return False
    operands = (datapath.nodes[arg] for arg in node.args)
    tests = [constant_comparison(datapath, arg) for arg in operands if arg.op is not Op.CONSTANT]
    return len({test[0] if test else None for test in tests}) == 1 and None not in tests


def _readers_of_inner_nodes(datapath: Datapath) -> dict[int, set[int]]:
    """Map each node that drives no output to those that read it, directly or through wiring."""
    readers: dict[int, set[int]] = defaultdict(set)
    for position in datapath.needed():
        if datapath.nodes[position].op not in WIRING:
            for arg in datapath.nodes[position].args:
                readers[datapath.origin(arg)].add(position)
    outputs = set(map(datapath.origin, datapath.outputs))
    return {position: found for position, found in readers.items() if position not in outputs}


def _is_wide_mux(datapath: Datapath, node: Node) -> bool:
    """A mux with a constant input is left out, since it becomes a register's set or reset."""
    return (
        node.op is Op.SELECT
        and node.width > 1
        and all(datapath.nodes[arg].op is not Op.CONSTANT for arg in node.args)
    )


def _has_room_for_an_inverter(datapath: Datapath, reader: Node) -> bool:
    is_comparison = constant_comparison(datapath, reader) is not None
    return reader.op is Op.SUBTRACT or is_comparison or _is_wide_mux(datapath, reader)
