"""Which block of a Qiskit `if_test` or `switch` runs, for given values of the classical bits."""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from qiskit.circuit import CASE_DEFAULT, ClassicalRegister, Clbit, Instruction
from qiskit.circuit.classical import expr

from optimize.errors import InputError
from optimize.linalg import Array

CHOICES = "if_else", "switch_case"
Reader = Callable[[Clbit], Array]  # the value of a bit in each of some shots
_BINARY: dict[str, Callable[[Array, Array], Array]] = {
    "BIT_AND": operator.and_,
    "BIT_OR": operator.or_,
    "BIT_XOR": operator.xor,
    "LOGIC_AND": operator.and_,
    "LOGIC_OR": operator.or_,
    "EQUAL": operator.eq,
    "NOT_EQUAL": operator.ne,
    "LESS": operator.lt,
    "LESS_EQUAL": operator.le,
    "GREATER": operator.gt,
    "GREATER_EQUAL": operator.ge,
    "SHIFT_LEFT": operator.lshift,
    "SHIFT_RIGHT": operator.rshift,
}


def chosen_block(operation: Instruction, read: Reader) -> Array:
    """Its place in `operation.blocks`, or the number of those if none runs."""
    if operation.name == "if_else":
        if isinstance(condition := operation.condition, tuple):
            return (_value(condition[0], read) != condition[1]) * 1
        return (_value(condition, read) == 0) * 1
    value, cases = _value(operation.target, read), list(operation.cases_specifier())
    chosen = np.full(np.shape(value), len(cases))
    for number, (labels, _) in reversed(list(enumerate(cases))):
        for label in labels:
            chosen = np.where(label is CASE_DEFAULT or value == label, number, chosen)
    return chosen


def bits_read(operation: Instruction) -> list[Clbit]:
    found: dict[Clbit, Array] = {}
    chosen_block(operation, lambda bit: found.setdefault(bit, np.zeros(1, int)))
    return list(found)


def _value(node: Any, read: Reader) -> Array:
    if isinstance(node, Clbit):
        return read(node)
    if isinstance(node, ClassicalRegister):
        kind = np.int64 if len(node) < 63 else object
        return np.sum([read(bit).astype(kind) << k for k, bit in enumerate(node)], axis=0)
    if isinstance(node, expr.Var) and not node.standalone:
        return _value(node.var, read)
    if isinstance(node, expr.Value):
        return np.array(int(node.value))
    if isinstance(node, expr.Index):
        return _value(node.target, read) >> _value(node.index, read) & 1
    width = getattr(getattr(node, "type", None), "width", 0)
    mask = (1 << width) - 1 if width else 1
    if isinstance(node, expr.Cast):
        return _value(node.operand, read) & mask if width else (_value(node.operand, read) != 0) * 1
    if isinstance(node, expr.Unary) and node.op.name.endswith("NOT"):
        return _value(node.operand, read) ^ mask
    if isinstance(node, expr.Binary) and node.op.name in _BINARY:
        return _BINARY[node.op.name](_value(node.left, read), _value(node.right, read)) * 1 & mask
    raise InputError(f"a condition may use measured bits, logic and comparisons, not {node!r:.60}")
