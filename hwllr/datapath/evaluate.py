"""This module evaluates a datapath bit-true on arrays, and so defines each operation."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from hwllr.datapath.graph import Datapath, Node, Op, width_of
from hwllr.support.arrays import Ints

# With this many rows at a time, the working set stays in the processor's cache.
ROWS_PER_CHUNK = 1 << 14

NetworkRunner = Callable[[int, int, dict[int, Ints]], Ints]
"""A NetworkRunner stands in for one copy of a network.

It takes the network's number, the copy's number, and the codes of each input by its position. It
returns ``(n, outputs)`` codes.
"""


class Evaluator:
    """An Evaluator runs one datapath, each node in the narrowest integer type that holds it.

    With ``run_network``, that function stands in for the nodes between the network markers.
    """

    def __init__(
        self,
        datapath: Datapath,
        parameters: Sequence[int] = (),
        run_network: NetworkRunner | None = None,
    ) -> None:
        self._datapath = datapath
        self._parameters = parameters
        self._run_network = run_network
        self._order = datapath.needed(networks=run_network is None)
        nodes = datapath.nodes
        self._types = [_integer_type([node, *(nodes[arg] for arg in node.args)]) for node in nodes]
        self._values = [
            np.array(node.values, dtype=np.int64).astype(dtype)
            for node, dtype in zip(nodes, self._types, strict=True)
        ]

    def __call__(self, codes: Ints) -> Ints:
        """Turn ``(n, inputs)`` input codes into ``(n, outputs)`` output codes."""
        outputs = self._datapath.outputs
        dtype = _integer_type([self._datapath.nodes[output] for output in outputs])
        results = np.empty((len(codes), len(outputs)), dtype=dtype)
        for start in range(0, len(codes), ROWS_PER_CHUNK):
            rows = slice(start, start + ROWS_PER_CHUNK)
            values = self.node_values(codes[rows])
            for column, output in enumerate(outputs):
                results[rows, column] = values[output]
        return results

    def node_values(self, codes: Ints) -> dict[int, Any]:
        """Return every needed node's value: an array, or a scalar if no input affects it."""
        values: dict[int, Any] = {}
        network_results: dict[tuple[int, int], Ints] = {}
        for position in self._order:
            node, dtype = self._datapath.nodes[position], self._types[position]
            if node.op is Op.INPUT:
                values[position] = codes[:, position].astype(dtype)
            elif node.op is Op.PARAMETER:
                values[position] = dtype(self._parameters[node.values[0]])
            elif node.op is Op.NETWORK_OUTPUT and self._run_network:
                network, copy, output = node.values
                if (network, copy) not in network_results:
                    marked = self._datapath.marked(Op.NETWORK_INPUT, network, copy)
                    network_inputs = {
                        number: np.broadcast_to(values[marker], len(codes))
                        for number, marker in marked.items()
                    }
                    network_results[network, copy] = self._run_network(
                        network, copy, network_inputs
                    )
                values[position] = network_results[network, copy][:, output]
            else:
                args = [values[arg].astype(dtype, copy=False) for arg in node.args]
                values[position] = OPERATIONS[node.op](self._values[position], *args)
        return values


def _integer_type(nodes: Sequence[Node]) -> type[np.signedinteger[Any]]:
    """Return the narrowest type that holds the values of all ``nodes``, and their negatives."""
    extremes = [x for node in nodes for x in (node.low, node.high)]
    # A clamp's limits are cast to the same type, and may lie outside its operand's range.
    if nodes[0].op is Op.CLAMP:
        extremes += nodes[0].values
    bits = width_of(-1, max(map(abs, extremes)))
    return np.int16 if bits <= 16 else np.int32 if bits <= 32 else np.int64


# Each function takes the node's ``values``, and then its operands.
OPERATIONS: dict[Op, Callable[..., Any]] = {
    Op.CONSTANT: lambda values: values[0],
    Op.ADD: lambda _, a, b: a + b,
    Op.SUBTRACT: lambda _, a, b: a - b,
    Op.MULTIPLY: lambda _, a, b: a * b,
    Op.SHIFT_LEFT: lambda values, a: a << values[0],
    Op.SHIFT_RIGHT: lambda values, a: a >> values[0],
    Op.LOW_BITS: lambda values, a: a - (a >> values[0] << values[0]),
    Op.CLAMP: lambda values, a: a.clip(values[0], values[1]),
    Op.LESS: lambda _, a, b: a < b,
    # The mask -a is all ones or all zeros. It beats np.where, whose branches are unpredictable
    # here.
    Op.SELECT: lambda _, a, b, c: c ^ ((b ^ c) & -a),
    Op.NEGATE_IF: lambda _, a, b: (b ^ -a) + a,
    Op.ABSOLUTE: lambda _, a: np.abs(a),
    Op.ONES_ABSOLUTE: lambda _, a: np.maximum(a, ~a),
    Op.LOOKUP: lambda values, a: values.take(a, mode="clip"),
    Op.NETWORK_INPUT: lambda _, a: a,
    Op.NETWORK_OUTPUT: lambda _, a: a,
}
