"""The values of the classical bits say which block of a Qiskit `if_test` or `switch` runs."""

import operator
from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np
from qiskit.circuit import CASE_DEFAULT, ClassicalRegister, Clbit, Instruction
from qiskit.circuit.classical import expr

from optimize.errors import InputError
from optimize.linalg import Array

CHOICES = "if_else", "switch_case"
Reader = Callable[[Any], Array]  # the value of a bit or a variable in each of some shots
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
    "ADD": operator.add,
    "SUB": operator.sub,
    "MUL": operator.mul,
    "SHIFT_LEFT": operator.lshift,
    "SHIFT_RIGHT": operator.rshift,
}


def chosen_block(operation: Instruction, read: Reader) -> Array:
    """Return its place in `operation.blocks`, or the number of those if none runs."""
    if operation.name == "if_else":
        if isinstance(condition := operation.condition, tuple):
            return (value_of(condition[0], read) != condition[1]) * 1
        return (value_of(condition, read) == 0) * 1
    value, cases = value_of(operation.target, read), list(operation.cases_specifier())
    chosen = np.full(np.shape(value), len(cases))
    for number, (labels, _) in reversed(list(enumerate(cases))):
        for label in labels:
            chosen = np.where(label is CASE_DEFAULT or value == label, number, chosen)
    return chosen


def bits_read(operation: Instruction) -> list[Any]:
    found: dict[Any, Array] = {}
    chosen_block(operation, lambda bit: found.setdefault(bit, np.zeros(1, int)))
    return list(found)


def value_of(node: Any, read: Reader) -> Array:
    if isinstance(node, Clbit):
        return read(node)
    if isinstance(node, ClassicalRegister):
        kind = np.int64 if len(node) < 63 else object
        return reduce(operator.add, (read(bit).astype(kind) << k for k, bit in enumerate(node)))
    if isinstance(node, expr.Var):
        return read(node) if node.standalone else value_of(node.var, read)
    if isinstance(node, expr.Value):
        return np.array(int(node.value))
    if isinstance(node, expr.Index):
        return value_of(node.target, read) >> value_of(node.index, read) & 1
    width = getattr(getattr(node, "type", None), "width", 0)
    mask = (1 << width) - 1 if width else 1
    if isinstance(node, expr.Cast):
        return (
            value_of(node.operand, read) & mask
            if width
            else (value_of(node.operand, read) != 0) * 1
        )
    if isinstance(node, expr.Unary) and node.op.name.endswith("NOT"):
        return value_of(node.operand, read) ^ mask
    if isinstance(node, expr.Binary) and node.op.name in _BINARY:
        return (
            _BINARY[node.op.name](value_of(node.left, read), value_of(node.right, read)) * 1 & mask
        )
    raise InputError(f"a condition may use measured bits, logic and comparisons, not {node!r:.60}")
