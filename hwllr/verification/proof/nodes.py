"""This module states a datapath to the solver, and decides claims about its nodes.

Each node is a variable. A claim is first tried with only the ranges of the nodes that it names.
More of the logic in front of them is added only while the claim still seems false.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from hwllr.datapath.evaluate import Evaluator
from hwllr.datapath.graph import MARKERS, SOURCES, WIRING, Datapath, Node, Op, width_of
from hwllr.verification.proof.solver import Solver, Values, Word, joined

# These are the layers of logic that each further try adds, before the last one adds it all.
_LAYERS = (1, 1, 2, 2, 4, 4, 8)


@dataclass(frozen=True)
class Cone:
    """A cone has the nodes whose logic a query states, and all those whose ranges it assumes."""

    defined: frozenset[int]
    mentioned: frozenset[int]


class Nodes:
    """This class gives the value of each node of ``datapath`` as a word."""

    def __init__(self, solver: Solver, datapath: Datapath) -> None:
        self.solver, self.datapath = solver, datapath
        self.variables = {
            position: solver.variable(f"node {position}", node.width)
            for position, node in enumerate(datapath.nodes)
            if node.op not in WIRING and node.op is not Op.CONSTANT
        }
        self.parameters = {
            node.values[0]: position
            for position, node in enumerate(datapath.nodes)
            if node.op is Op.PARAMETER
        }
        self._positions = {variable: position for position, variable in self.variables.items()}
        self.zero_bits: list[int] = []
        self._values: list[Word] = []
        for position, node in enumerate(datapath.nodes):
            self.zero_bits.append(_zero_bits(node, [self.zero_bits[arg] for arg in node.args]))
            self._values.append(self._signed_value(position, node))
        self._definitions: dict[int, Word] = {}
        self._ranges: dict[int, Word] = {}

    def value(self, position: int, width: int, shift: int = 0) -> Word:
        """Return ``width`` bits of a node in two's complement, from bit ``shift`` up."""
        return self._values[position].resized(shift + width, signed=True)[shift:]

    def computed(self, position: int, width: int) -> Word:
        """Return the low ``width`` bits of what a node's operation gives on its operands."""
        node, solver = self.datapath.nodes[position], self.solver
        if position not in self.variables or node.op in SOURCES:
            return self.value(position, width)
        args = [self.value(arg, width) for arg in node.args]
        match node.op:
            case Op.ADD:
                return args[0] + args[1]
            case Op.SUBTRACT:
                return args[0] - args[1]
            case Op.MULTIPLY:
                return args[0] * args[1]
            case Op.LESS:
                return _less(*(self._values[arg] for arg in node.args)).resized(width)
            case Op.SELECT:
                return args[0][0].mux(args[1], args[2])
            case Op.NEGATE_IF:
                return args[0][0].mux(-args[1], args[1])
            case Op.ABSOLUTE:
                return self._values[node.args[0]][-1].mux(-args[0], args[0])
            case Op.ONES_ABSOLUTE:
                return self._values[node.args[0]][-1].mux(~args[0], args[0])
            case Op.CLAMP:
                whole, (lowest, highest) = self._values[node.args[0]], node.values
                is_below = _less(whole, self._signed_constant(lowest))
                is_above = _less(self._signed_constant(highest), whole)
                floored = is_below.mux(solver.constant(lowest, width), args[0])
                return is_above.mux(solver.constant(highest, width), floored)
            case Op.LOOKUP:
                return solver.lookup(node.values, width, self._values[node.args[0]])
        raise NotImplementedError(f"the prover has no rule for {node.op}")

    def is_as_stated(self, position: int, value: Word) -> Word:
        """Return the condition that the signed ``value`` has a node's range and low zeros."""
        node, zeros = self.datapath.nodes[position], min(self.zero_bits[position], value.width)
        is_outside = _less(value, self._signed_constant(node.low))
        is_outside |= _less(self._signed_constant(node.high), value)
        return ~is_outside & value[:zeros].equals(0) if zeros else ~is_outside

    def positions_in(self, word: Word) -> set[int]:
        """Return the nodes on whose variables ``word`` is built."""
        variables = self.solver.variables_in(word)
        return {self._positions[variable] for variable in variables if variable in self._positions}

    def cone_between(self, roots: Iterable[int], known: set[int], stage: int) -> Cone:
        """Define ``roots`` by the logic of ``stage`` and later, as far back as the ``known``."""
        defined, mentioned, waiting = set(), set(known), list(roots)
        while waiting:
            position = waiting.pop()
            node = self.datapath.nodes[position]
            mentioned.add(position)
            is_logic = node.stage >= stage and position not in known
            if position not in defined and node.args and (is_logic or node.op in WIRING):
                defined.add(position)
                waiting += node.args
        return Cone(frozenset(defined), frozenset(mentioned))

    def deeper(self, cone: Cone, layers: int) -> Cone:
        """Define the nodes at the edge of ``cone`` too, so many ``layers`` deep."""
        nodes, defined, mentioned = self.datapath.nodes, set(cone.defined), set(cone.mentioned)
        for _ in range(layers):
            waiting = [position for position in mentioned - defined if nodes[position].args]
            if not waiting:
                break
            while waiting:
                defined.add(position := waiting.pop())
                mentioned.update(nodes[position].args)
                waiting += [arg for arg in nodes[position].args if nodes[arg].op in WIRING]
        return Cone(frozenset(defined), frozenset(mentioned))

    def growing(self, cone: Cone) -> Iterator[Cone]:
        """Yield ``cone`` and ever deeper ones. The last reaches back to the inputs."""
        yield cone
        for layers in (*_LAYERS, len(self.datapath.nodes)):
            cone, before = self.deeper(cone, layers), cone
            if cone != before:
                yield cone

    def holds_in(self, cone: Cone, claim: Word) -> Word:
        """Return the condition that ``claim`` follows from the logic and the ranges of ``cone``."""
        facts = [self._range(position) for position in sorted(cone.mentioned)]
        facts += [self._definition(position) for position in sorted(cone.defined)]
        return self.solver.all_of(facts).implies(claim)

    def falsify(
        self, claim: Word, cone: Cone, seconds: float | None = None, *, preprocess: bool = True
    ) -> Values | None:
        """Return values that some input really gives and that refute ``claim``, or None."""
        for wider in self.growing(cone):
            values = self.solver.falsify(
                self.holds_in(wider, claim), seconds, preprocess=preprocess
            )
            if values is None:
                break
        return values

    def completed(self, values: Values) -> Values:
        """Work out every node from the inputs and the weights among ``values``."""
        nodes = self.datapath.nodes
        given = [self.number(position, values) for position in range(len(self.datapath.inputs))]
        weights = self.weights(values)
        parameters = [weights.get(index, 0) for index in range(max(weights, default=-1) + 1)]
        results = Evaluator(self.datapath, parameters).node_values(np.array([given]))
        return dict(values) | {
            self.variables[position]: int(np.ravel(result)[0]) % (1 << nodes[position].width)
            for position, result in results.items()
            if position in self.variables
        }

    def weights(self, values: Values) -> dict[int, int]:
        """Return the value of each weight that the datapath reads, by its number."""
        return {index: self.number(position, values) for index, position in self.parameters.items()}

    def number(self, position: int, values: Values) -> int:
        """Return a node's value, with its sign."""
        value = self._values[position]
        bits = self.solver.evaluated(value, values)
        return bits - (bits >> (value.width - 1) << value.width)

    def _definition(self, position: int) -> Word:
        if position not in self.variables:
            return self.solver.true
        if position not in self._definitions:
            variable = self.variables[position]
            self._definitions[position] = variable.equals(self.computed(position, variable.width))
        return self._definitions[position]

    def _range(self, position: int) -> Word:
        if position not in self._ranges:
            self._ranges[position] = self.is_as_stated(position, self._values[position])
        return self._ranges[position]

    def _signed_value(self, position: int, node: Node) -> Word:
        """Return a node's value as a signed word. Wiring is made of its operand's bits."""
        if node.op is Op.CONSTANT:
            return self._signed_constant(node.values[0])
        if node.op not in WIRING:
            return self.variables[position].resized(node.width + (not node.signed))
        operand, count = self._values[node.args[0]], node.values[0]
        if node.op in MARKERS:
            return operand
        if node.op is Op.SHIFT_RIGHT:
            return operand[min(count, operand.width - 1) :]
        if node.op is Op.SHIFT_LEFT:
            return joined([self.solver.constant(0, count), operand]) if count else operand
        if not count:
            return self._signed_constant(0)
        return operand.resized(count, signed=True).resized(count + 1)

    def _signed_constant(self, value: int) -> Word:
        return self.solver.constant(value, width_of(min(value, -1), value))


def _less(a: Word, b: Word) -> Word:
    width = max(a.width, b.width)
    return a.resized(width, signed=True).less(b.resized(width, signed=True), signed=True)


def _zero_bits(node: Node, operands: list[int]) -> int:
    """Count the low bits of a node that should always be zero, given those of its ``operands``.

    The Verilog leaves such bits out of its registers. The proof of the ranges checks the count.
    """
    match node.op:
        case Op.CONSTANT:
            # Zero has as many as anything that it is added to.
            return (node.low & -node.low).bit_length() - 1 if node.low else 64
        case Op.ADD | Op.SUBTRACT:
            count = min(operands)
        case Op.MULTIPLY:
            count = sum(operands)
        case Op.SHIFT_LEFT:
            count = operands[0] + node.values[0]
        case Op.SHIFT_RIGHT:
            count = max(0, operands[0] - node.values[0])
        case Op.SELECT | Op.NEGATE_IF:
            count = min(operands[1:])
        case Op.ABSOLUTE | Op.LOW_BITS | Op.NETWORK_INPUT | Op.NETWORK_OUTPUT:
            count = operands[0]
        case _:
            count = 0
    return min(count, node.width)
