"""Subsystem dimensions, and acting on some subsystems of a larger system."""

import functools
import math
import numbers
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from superops.errors import DimensionError
from superops.limits import check_dense
from superops.linalg import arrays, maps
from superops.linalg.arrays import Array, Dims, Operator

#: The input and output dims that a caller has stated.
Given: TypeAlias = tuple[Dims | None, Dims | None]


@functools.cache
def default_dims(dim: int) -> Dims:
    """A power of two is that many qubits; any other size is one system."""
    return (2,) * (dim.bit_length() - 1) if dim > 1 and dim & (dim - 1) == 0 else (dim,)


def _as_integers(value: Any, name: str) -> Dims:
    if isinstance(value, np.ndarray):
        value = value.tolist()
    items = tuple(value) if isinstance(value, Iterable) else (value,)
    if not all(isinstance(n, numbers.Integral) and not isinstance(n, bool) for n in items):
        raise TypeError(f"{name} must be an integer or a sequence of integers, not {value!r}.")
    return tuple(map(int, items))


def as_dims(value: Any, name: str) -> Dims:
    dims = _as_integers(value, name)
    if not dims or min(dims) < 1:
        raise DimensionError(f"{name} must be one or more positive integers, not {value!r}.")
    return dims


def as_system(value: Any, name: str) -> Dims:
    """Subsystem dimensions, or one dimension that is split by the default rule."""
    dims = as_dims(value, name)
    return dims if np.ndim(value) else default_dims(dims[0])


def as_subsystems(value: Any, name: str, dims: Dims, may_be_empty: bool = False) -> Dims:
    chosen = _as_integers(value, name)
    if len(set(chosen) & set(range(len(dims)))) < len(chosen) or not (chosen or may_be_empty):
        raise DimensionError(
            f"{name} must list distinct subsystems from 0 to {len(dims) - 1} (dims {dims}), "
            f"not {chosen}."
        )
    return chosen


def given_dims(dims: Any, input_dims: Any, output_dims: Any) -> Given:
    """Read a constructor's three keywords as (input, output); None is for the arrays to decide."""
    if dims is None:
        return (
            None if input_dims is None else as_dims(input_dims, "input_dims"),
            None if output_dims is None else as_dims(output_dims, "output_dims"),
        )
    if input_dims is not None or output_dims is not None:
        raise DimensionError("give either dims, or input_dims and output_dims, not both.")
    both = as_dims(dims, "dims")
    return both, both


def fit_dims(given: Given, d_in: int, d_out: int) -> tuple[Dims, Dims]:
    """Check given dimensions against the sizes of the arrays, and fill in those not given."""
    inputs, outputs = given
    for side, dims, size in (("input", inputs, d_in), ("output", outputs, d_out)):
        if dims is not None and math.prod(dims) != size:
            raise DimensionError(
                f"the {side} dims {dims} multiply to {math.prod(dims)}, "
                f"but the arrays have {side} dimension {size}."
            )
    if d_in == d_out:
        inputs, outputs = inputs or outputs, outputs or inputs
    return inputs or default_dims(d_in), outputs or default_dims(d_out)


def merge_dims(a: Dims, b: Dims) -> Dims | None:
    """The one system that both describe, or None. Default dims give way to stated ones."""
    if a == b:
        return a
    size = math.prod(a)
    if size != math.prod(b) or default_dims(size) not in (a, b):
        return None
    return b if a == default_dims(size) else a


class Placement(NamedTuple):
    """Where a map sits in a larger system.

    The two orders list the basis states of the whole so that the map's subsystems come first.
    """

    input_dims: Dims
    output_dims: Dims
    input_order: Array
    output_order: Array
    rest: int


def place(input_dims: Dims, output_dims: Dims, on: Any, dims: Dims) -> Placement:
    """Put a map on the subsystems ``on`` of a system of ``dims``.

    Each output replaces its input. Where their numbers differ, the outputs stand together at the
    first subsystem acted on.
    """
    on = as_subsystems(on, "on", dims)
    chosen = tuple(dims[k] for k in on)
    if merge_dims(chosen, input_dims) is None:
        raise DimensionError(
            f"the subsystems on={on} have dims {chosen}, but the map takes {input_dims}. "
            "Check on= and dims=."
        )
    if output_dims == input_dims:
        output_dims = chosen
    rest = [k for k in range(len(dims)) if k not in on]
    slots = on if len(output_dims) == len(on) else (min(on),) * len(output_dims)
    rest_dims = tuple(dims[k] for k in rest)
    _, input_order = _arrange([*on, *rest], chosen + rest_dims)
    whole_output, output_order = _arrange([*slots, *rest], output_dims + rest_dims)
    return Placement(dims, whole_output, input_order, output_order, math.prod(rest_dims))


def _arrange(slots: list[int], dims: Dims) -> tuple[Dims, Array]:
    """Sort subsystems by slot: their dims then, and the old basis states by their new index."""
    check_dense(math.prod(dims), "an index of the whole system", "Use fewer subsystems")
    order = np.argsort(slots, kind="stable")
    arranged = tuple(dims[k] for k in order)
    index = np.arange(math.prod(dims)).reshape(arranged).transpose(np.argsort(order))
    return arranged, index.ravel()


def embed_operator(operator: Operator, where: Placement) -> Operator:
    """An operator, or a dense stack of them, extended by the identity on the other subsystems."""
    whole = arrays.kron(operator, arrays.identity_like(operator, where.rest))
    rows, columns = np.argsort(where.output_order), np.argsort(where.input_order)
    if arrays.is_sparse(whole):
        return whole[rows][:, columns]
    return whole.take(rows, axis=-2).take(columns, axis=-1)


def embed_supermatrix(supermatrix: Array, where: Placement) -> Array:
    check_dense(supermatrix.size * where.rest**4, "the embedded supermatrix")
    whole = maps.tensor(supermatrix, np.eye(where.rest**2))
    rows, columns = np.argsort(where.output_order), np.argsort(where.input_order)
    rows, columns = (np.add.outer(k * len(k), k).ravel() for k in (rows, columns))
    return whole.take(rows, axis=0).take(columns, axis=1)


def apply_on(apply: Callable[[Array], Array], states: Array, where: Placement) -> Array:
    """Apply a map to part of each state, seen as a stack of small matrices, one per block."""
    rest, size = where.rest, len(where.output_order)
    d_in, d_out = len(where.input_order) // rest, size // rest
    check_dense(math.prod(states.shape[:-2]) * size**2, "the output state", "Use a smaller system")
    ordered = states.take(where.input_order, axis=-2).take(where.input_order, axis=-1)
    blocks = ordered.reshape(-1, d_in, rest, d_in, rest).transpose(0, 2, 4, 1, 3)
    mapped = apply(blocks.reshape(-1, d_in, d_in)).reshape(-1, rest, rest, d_out, d_out)
    result = mapped.transpose(0, 3, 1, 4, 2).reshape(*states.shape[:-2], size, size)
    back = np.argsort(where.output_order)
    return result.take(back, axis=-2).take(back, axis=-1)
