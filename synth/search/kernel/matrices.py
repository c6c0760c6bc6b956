"""This gives compiled code dense algebra, real or complex, by SciPy's BLAS and LAPACK.

Calling those directly allocates nothing, and takes no time to compile.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from llvmlite import binding, ir
from numba import types
from numba.extending import get_cython_function_address, intrinsic

from optimize.linalg import Array
from synth.search.kernel.cache import allocating, compiled

for _library, _names in {
    "blas": ("dgemm", "zgemm", "daxpy", "dcopy", "dscal", "ddot", "dsymv", "dsyr2", "dtrsv"),
    "lapack": ("dsyevd", "zheevd", "zgesvd"),
}.items():
    for _name in _names:
        _address = get_cython_function_address(f"scipy.linalg.cython_{_library}", _name)
        binding.add_symbol(f"qfisynth_{_name}", _address)

_INT, _BYTES = ir.IntType(64), ir.IntType(8).as_pointer()


def _call(builder: Any, name: str, arguments: Sequence[Any]) -> Any:
    """Write a call that passes everything by reference. A letter is passed as its code."""
    pointers = []
    for value in arguments:
        value = _INT(ord(value)) if isinstance(value, str) else value
        if not isinstance(value.type, ir.PointerType):
            with builder.goto_entry_block():
                slot = builder.alloca(value.type)
            builder.store(value, slot)
            value = slot
        pointers.append(builder.bitcast(value, _BYTES))
    module, symbol = builder.module, f"qfisynth_{name}"
    kind = ir.FunctionType(
        ir.DoubleType() if "dot" in name else ir.VoidType(), [_BYTES] * len(pointers)
    )
    return builder.call(module.globals.get(symbol) or ir.Function(module, kind, symbol), pointers)


def _routine(write: Callable[..., Any], result: Any = types.none) -> Any:
    """Make a function for compiled code, whose instructions `write` writes.

    It is handed the builder, whether the first argument is complex, and the arguments.
    """

    def typed(typing: Any, *kinds: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, packed: Any) -> Any:
            values = [builder.extract_value(packed[0], k) for k in range(len(kinds))]
            given = (
                context.make_array(kind)(context, builder, value)
                if isinstance(kind, types.Array)
                else value
                for kind, value in zip(kinds, values, strict=True)
            )
            made = write(builder, kinds[0].dtype == types.complex128, *given)
            return context.get_dummy_value() if result == types.none else made

        return result(types.StarArgTuple.from_types(kinds)), generate

    return intrinsic(typed)


def _product(forms: str) -> Any:
    def write(b: Any, whole: bool, out: Any, left: Any, right: Any, factor: Any, kept: Any) -> None:
        def scalar(value: Any) -> Any:
            return b.insert_value(ir.ArrayType(ir.DoubleType(), 2)(None), value, 0)

        def laid(matrix: Any) -> tuple[Any, Any]:
            return matrix.data, b.sdiv(b.extract_value(matrix.strides, 0), matrix.itemsize)

        sizes = [b.extract_value(out.shape, 1), b.extract_value(out.shape, 0)]
        sizes.append(b.extract_value(left.shape, int(forms[0] == "N")))
        given = *forms[::-1], *sizes, scalar(factor), *laid(right), *laid(left), scalar(kept)
        _call(b, "zgemm" if whole else "dgemm", [*given, *laid(out)])  # Fortran sees transposes

    return _routine(write)


# Called as (out, A, B, f, k), they set out to f AB + k out, to f A†B + k out, and to f AB† + k out.
multiply, multiply_adjoint, multiply_by_adjoint = map(_product, ("NN", "CN", "NC"))


def _vectors(name: str, pattern: str, result: Any = types.none) -> Any:
    """Wrap a routine on real numbers without gaps. A digit in the pattern is an argument."""

    def write(b: Any, whole: bool, *given: Any) -> Any:
        known = {
            "n": b.shl(given[0].nitems, _INT(int(whole))),
            "r": b.extract_value(given[0].shape, 0),
            "i": _INT(1),
            "o": ir.DoubleType()(0),
        }
        known |= {str(k): getattr(value, "data", value) for k, value in enumerate(given)}
        return _call(b, name, [known.get(letter, letter) for letter in pattern])

    return _routine(write, result)


inner = _vectors("ddot", "n0i1i", types.float64)  # (x, y) gives x·y
copy = _vectors("dcopy", "n1i0i")  # (y, x) sets y to x
rescale = _vectors("dscal", "n10i")  # (y, f) sets y to f y
add_to = _vectors("daxpy", "n12i0i")  # (y, f, x) adds f x to y
# A symmetric matrix A, or its Cholesky factor L, is held in its lower triangle.
symmetric_image = _vectors("dsymv", "Un12n3io0i")  # (y, f, A, x) sets y to f Ax
add_outer = _vectors("dsyr2", "Ur12i3i0r")  # (A, f, x, y) adds f (xyᵀ + yxᵀ) to A
solve_lower, solve_upper = (_vectors("dtrsv", f"U{form}Nn1n0i") for form in "TN")  # (x, L)


def _write_zeros(b: Any, whole: bool, array: Any) -> None:
    fill = b.module.declare_intrinsic("llvm.memset", [_BYTES, _INT])
    size = b.mul(array.nitems, array.itemsize)
    b.call(fill, [b.bitcast(array.data, _BYTES), ir.IntType(8)(0), size, ir.IntType(1)(0)])


clear = _routine(_write_zeros)  # for an array without gaps


def _rows(b: Any, room: Any) -> list[Any]:
    """Return how many complex numbers a row of the room holds, and where each row starts."""
    each = b.sdiv(b.extract_value(room.shape, 1), _INT(2))
    return [each, *(b.gep(room.data, [b.mul(each, _INT(2 * k))]) for k in range(4))]


def _write_eigh(b: Any, whole: bool, matrix: Any, room: Any) -> None:
    n, (each, values, *work) = b.extract_value(matrix.shape, 0), _rows(b, room)
    lengths = [part for array in work[not whole :] for part in (array, each)]
    given = ["V", "L", n, matrix.data, n, values, *lengths, _INT(0)]
    _call(b, "zheevd" if whole else "dsyevd", given)


_diagonalise = _routine(_write_eigh)


@compiled
def lyapunov(gram: Array, right: Array, spare: Array, room: Array, floor: float) -> None:
    """Replace `right` by the X with GX + XG = right. It overwrites `gram` and `spare`."""
    _diagonalise(gram, room)  # now V†, with the eigenvalues in the first row of the room
    multiply(spare, gram, right, 1.0, 0.0)
    multiply_by_adjoint(right, spare, gram, 1.0, 0.0)
    for i in range(len(gram)):
        for j in range(len(gram)):
            right[i, j] *= 1 / (abs(room[0, i] + room[0, j]) + floor)
    multiply_adjoint(spare, gram, right, 1.0, 0.0)
    multiply(right, spare, gram, 1.0, 0.0)


def _write_svd(b: Any, whole: bool, matrix: Any, left: Any, right: Any, room: Any) -> None:
    n, (each, values, work, more, _) = b.extract_value(matrix.shape, 0), _rows(b, room)
    factors = right.data, n, left.data, n
    _call(
        b, "zgesvd", ["A", "A", n, n, matrix.data, n, values, *factors, work, each, more, _INT(0)]
    )


_decompose = _routine(_write_svd)


@compiled
def nearest_unitary(matrix: Array, spares: Array, room: Array) -> None:
    """Replace a complex matrix by its polar factor. It overwrites the last two spares."""
    _decompose(matrix, spares[-2], spares[-1], room)
    multiply(matrix, spares[-2], spares[-1], 1.0, 0.0)


def lapack_room(size: int) -> Array:
    """Make the room that LAPACK works in, for matrices of this size."""
    return np.empty((4, 4 * (size + 3) ** 2))


@allocating
def assign(target: Array, source: Array) -> None:
    """Copy entry by entry, whatever the shapes. It compiles far sooner than a slice assignment."""
    into, given = target.ravel(), source.ravel()
    for entry in range(len(into)):
        into[entry] = given[entry]
