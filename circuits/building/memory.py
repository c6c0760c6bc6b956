"""A user's classical bits and variables are functions of the results that have been measured."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
from qiskit.circuit import ClassicalRegister, Clbit, Store
from qiskit.circuit.classical import expr

from circuits.building.flow import Reader, value_of
from optimize.errors import InputError, TooLargeError
from optimize.linalg import Array

_MOST_READ = 12  # results on which one value may depend


class Value(NamedTuple):
    """A value is a table, in whose index bit k is the result of the k-th of `sources`.

    A measurement on the way has its number. The last measurement of qubit q is -1 - q.
    """

    sources: tuple[int, ...] = ()
    table: Array = np.zeros(1, int)

    def at(self, results: Mapping[int, Array]) -> Array:
        return self.table[sum(results[source] << k for k, source in enumerate(self.sources))]


ALWAYS = Value((), np.ones(1, int))


class Memory:
    """It holds a value for each bit and variable. One that nothing has written is 0."""

    def __init__(self) -> None:
        self.values: dict[Any, Value] = {}

    def measure(self, key: Any, source: int) -> None:
        self.values[key] = Value((source,), np.arange(2))

    def computed(self, function: Callable[[Reader], Array], keys: Mapping[Any, Any]) -> Value:
        """Tabulate a function that reads bits, variables or other values."""

        def held(place: Any) -> Value:
            if isinstance(place, Value):
                return place
            return self.values.get(keys.get(place, place), Value())

        sources = set[int]()

        def note(place: Any) -> Array:
            sources.update(held(place).sources)
            return np.zeros(1, int)

        function(note)
        if len(sources) > _MOST_READ:
            raise TooLargeError(
                f"a condition or a store depends on {len(sources)} bits, and the limit is "
                f"{_MOST_READ}"
            )
        index = np.arange(2 ** len(sources))
        results = {source: index >> k & 1 for k, source in enumerate(sorted(sources))}
        return Value(
            tuple(results), function(lambda place: held(place).at(results) + 0 * index) + 0 * index
        )

    def both(self, first: Value, second: Value) -> Value:
        return self.computed(lambda read: read(first) & read(second), {})

    def store(self, store: Store, keys: Mapping[Any, Any], where: Value) -> None:
        """Carry out a store, in the shots `where` its block runs."""
        target, shift = store.lvalue, None
        if isinstance(target, expr.Index) and isinstance(target.index, expr.Value):
            target, shift = target.target, int(target.index.value)
        if not isinstance(target, expr.Var):
            raise InputError("a store must name its bit, register or variable")

        def whole(read: Reader) -> Array:
            old, new = value_of(target, read), value_of(store.rvalue, read)
            new = new if shift is None else old & ~(1 << shift) | new << shift
            return np.where(read(where), new, old)

        value = self.computed(whole, keys)
        if not isinstance(target.var, ClassicalRegister | Clbit):
            self.values[target] = value
            return
        for k, bit in enumerate([target.var] if isinstance(target.var, Clbit) else target.var):
            self.values[keys[bit]] = Value(value.sources, value.table >> k & 1)

    def output(self) -> list[Value]:
        """Return what a job gives back: the bits, and not the variables."""
        return [value for key, value in self.values.items() if not isinstance(key, expr.Var)]
