"""The states exp(t𝓛)ρ at many times, by the cheapest of three methods.

Small generators take a ladder of dense propagators, whose cost grows with log t. Large ones take
Krylov steps, whose cost grows with t·‖𝓛‖; if that is too much, the steps use the resolvent.
"""

import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import scipy

from superops.errors import ConvergenceError
from superops.limits import check_dense, get_limits
from superops.linalg import arrays, exponential, flow, real
from superops.linalg.arrays import EPS, Array, Operators, norm, rounding
from superops.linalg.flow import Flow

_KRYLOV = 24
_MAX_STEPS = 100_000
#: Past this t·‖𝓛‖, factoring the generator is cheaper than multiplying by it.
_STIFF = 3e4

#: Consecutive states, as (weights, basis): the states are the rows of weights @ basis.
_Piece = tuple[Array, Array]


def readout(observables: Operators) -> Any:
    """The matrix that takes real coordinates to expectation values."""
    if isinstance(observables, np.ndarray):
        return real.pack_any(observables)
    rows = [((0.5 - 0.5j) * o.T + (0.5 + 0.5j) * o).reshape((1, -1)) for o in observables]
    matrix = scipy.sparse.csr_array(scipy.sparse.vstack(rows))
    return matrix.real if arrays.real_if_rounding(matrix.data).dtype.kind == "f" else matrix


def trajectory(
    generator: Flow,
    vector: Array,
    times: Array,
    observe: Any,
    tol: float,
    advance: Callable[[int], object],
) -> Array:
    """The coordinates at each time, or if given what ``observe`` makes of them."""
    if observe is None:
        what = f"{len(times)} states"
        check_dense(len(times) * generator.size, what, "Pass observables=, or ask for fewer times")
    order, rows = np.argsort(times, kind="stable"), []
    with np.errstate(all="ignore"):
        for weights, basis in _pieces(generator, vector, times[order], tol):
            seen = basis if observe is None else (observe @ basis.T).T
            rows.append(seen if weights is _AS_THEY_ARE else weights @ seen)
            advance(len(rows[-1]))
    return arrays.finite(np.concatenate(rows)[np.argsort(order)], "the evolution")


_AS_THEY_ARE: Array = np.empty(0)


def _pieces(generator: Flow, vector: Array, times: Array, tol: float) -> Iterator[_Piece]:
    size, work = generator.size, generator.bound * float(times[-1])
    # Rough times in nanoseconds; they only need to pick the right side of a wide gap.
    ladder = (9 + math.log2(1 + work)) * size**3 / 25
    krylov = (_KRYLOV + work / 3) * (25_000 + 15 * size + min(generator.nonzeros, size**1.5))
    fits = 16 * 12 * size**2 <= get_limits().dense
    if size <= 64 or (
        fits and ladder <= krylov and (size <= 1024 or generator.nonzeros > size**2 / 8)
    ):
        return iter([(_AS_THEY_ARE, exponential.trajectory(generator.dense(), vector, times))])
    if work > _STIFF and generator.nonzeros <= 2**23:
        matrix = generator.sparse()
        if 16 * flow.factor_entries(matrix) <= min(get_limits().dense, 2**31):
            return _stiff_steps(generator, matrix, vector, times, tol)
    return _krylov_steps(generator, vector, times, tol)


def _linear(function: Callable[[Array], Array], vector: Array, is_real: bool) -> Any:
    """Extend a function on real vectors to the complex ones, where the start needs it."""
    if vector.dtype.kind == "f" or not is_real:
        return function
    return lambda x: function(x.real.copy()) + 1j * function(x.imag.copy())


def _arnoldi(act: Callable[[Array], Array], basis: Array, floor: float) -> tuple[Array, float]:
    """Fill the rows of ``basis`` from its first. Return the projected matrix and what is left out.

    The recurrence holds however orthogonal the rows are, and the error estimates rest on it alone.
    """
    count = len(basis)
    projected = np.zeros((count + 1, count), dtype=basis.dtype)
    for k in range(count):
        image, known = act(basis[k]), basis[: k + 1]
        overlaps = projected[: k + 1, k] = known.dot(image.conj()).conj()
        image -= overlaps.dot(known)
        rest = projected[k + 1, k] = norm(image)
        if rest <= floor:
            return projected[: k + 1, : k + 1], 0.0
        if k + 1 < count:
            np.multiply(image, 1 / rest, out=basis[k + 1])
    return projected[:count], rest


def _krylov_steps(generator: Flow, vector: Array, times: Array, tol: float) -> Iterator[_Piece]:
    is_real = not isinstance(generator, flow.MatrixFlow) or generator.dense().dtype.kind == "f"
    vector = vector if is_real else vector.astype(complex)
    act, floor = _linear(generator.action(), vector, is_real), EPS * generator.bound
    check_dense(_KRYLOV * generator.size, "the Krylov basis", "Use a smaller system", 8)
    basis = np.empty((_KRYLOV, generator.size), dtype=vector.dtype)
    end, now, scale = float(times[-1]), 0.0, norm(vector)
    step = 4 * _KRYLOV / (generator.bound or 1.0)
    for count in range(1, _MAX_STEPS):
        length = norm(vector)
        if length == 0 or end == 0 or not math.isfinite(length):
            yield np.ones((len(times), 1)), vector[None]
            return
        np.multiply(vector, 1 / length, out=basis[0])
        projected, rest = _arnoldi(act, basis, 32 * floor)
        size = len(projected)
        if size == 1 and abs(projected[0, 0]) <= 32 * floor:
            projected[:] = 0  # stationary, to rounding
        # One more row integrates the residual, which estimates the error.
        extended = np.zeros((size + 1, size + 1), dtype=basis.dtype)
        extended[:size, :size], extended[size, size - 1] = projected, rest
        start = length * np.eye(size + 1, dtype=basis.dtype)[0]
        reach = min(2 * step, end - now) if rest else end - now
        for _ in range(20):
            trials = reach * np.arange(1, 33) / 32
            due = times[: np.searchsorted(times - now, reach, side="right")] - now
            weights = exponential.trajectory(extended, start, np.append(trials, due), False)
            allowed = max(scale, length) * np.maximum(tol * trials / end, 4 * EPS)
            good = int(np.cumprod(np.abs(weights[:32, size]) <= allowed).sum())
            if good:
                break
            reach /= 32
        step = trials[good - 1]
        served = len(times) if step == end - now else int(np.searchsorted(due, step, side="right"))
        if served:
            yield weights[32 : 32 + served, :size], basis[:size]
        if served == len(times):
            return
        times, now, vector = times[served:], now + step, weights[good - 1, :size] @ basis[:size]
        if not good or (count >= 1000 and count * end / now > _MAX_STEPS):
            break
    raise _stalled(now, end, count)


def _stiff_steps(
    generator: Flow, matrix: Any, vector: Array, times: Array, tol: float
) -> Iterator[_Piece]:
    """Krylov steps with (1 − γ𝓛)⁻¹, which fast decay does not slow down."""
    is_real = matrix.dtype.kind == "f"
    basis = np.empty((_KRYLOV + 16, generator.size), dtype=np.result_type(vector, matrix.dtype))
    now, scale, pole, count, longest = 0.0, norm(vector), 0.0, 0, math.inf
    for t in times:
        while now < t and norm(matrix @ vector) > rounding(1) * generator.bound * norm(vector):
            step, count = min(t - now, longest, max(1e7 / generator.bound, 8 * now)), count + 1
            if count > len(times) + 200 and count * times[-1] / max(now, step) > _MAX_STEPS / 10:
                raise _stalled(now, times[-1], count)
            if not 3 * pole <= step <= 60 * pole:  # otherwise the old factors will do
                pole = step / 10
                solve = flow.resolvent(matrix, 1 / pole)
                act = _linear(lambda x, f=solve, p=pole: f(x, False) / p, basis, is_real)  # type: ignore[misc]
            length = norm(vector)
            basis[0] = vector / length
            reached, error = _resolvent_step(act, basis, step / pole, tol * scale / length / 4)
            if error:
                longest = step / 4
                continue
            vector, longest = length * reached, 1.25 * longest
            now = t if step == t - now else now + step
        yield _AS_THEY_ARE, vector[None]


def _resolvent_step(
    act: Callable[[Array], Array], basis: Array, span: float, tol: float
) -> tuple[Array, bool]:
    """exp(span·γ𝓛) on the first row of ``basis``, and whether it failed to converge."""
    projected = np.zeros((len(basis), len(basis)), dtype=basis.dtype)
    previous = np.zeros(len(basis), dtype=basis.dtype)
    for k in range(1, len(basis)):
        image = act(basis[k - 1])
        for _ in range(2):
            overlaps = basis[:k].conj() @ image
            projected[:k, k - 1] += overlaps
            image -= overlaps @ basis[:k]
        rest = projected[k, k - 1] = norm(image)
        small = np.eye(k) - np.linalg.pinv(projected[:k, :k], rcond=1e-30)
        weights = exponential.trajectory(small, np.eye(k)[0], np.array([span]), False)[0]
        if rest <= rounding(1) or (k > 4 and norm(weights - previous[:k]) <= tol < norm(weights)):
            return weights @ basis[:k], False
        previous[:k], basis[k] = weights, image / rest
    return basis[0], True


def _stalled(now: float, end: float, count: int) -> ConvergenceError:
    return ConvergenceError(
        f"the evolution would not finish: {count} steps reached only t = {now:.3g} of {end:.3g}. "
        "Remove fast oscillations by a rotating frame, or use .steady_state() for late times."
    )
