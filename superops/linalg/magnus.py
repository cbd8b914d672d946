"""Evolution under a generator that depends on time.

Each step is the fourth-order commutator-free Magnus formula on Simpson's nodes: two exponentials
of weighted sums of the generator. The nodes include both ends, so a jump inside a step is seen.
The error is estimated by comparing one step with two half steps.
"""

import functools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import TypeVar

import numpy as np

from superops.errors import ConvergenceError, DataError
from superops.linalg.arrays import Array, norm

Generator = TypeVar("Generator")

_MAX_STEPS = 100_000
_WEIGHTS = np.array([[3, 4, -1], [-1, 4, 3]]) / 12


def integrate(
    generator_at: Callable[[float], Generator],
    propagate: Callable[[Array, Sequence[Generator], Array], Array],
    value: Array,
    start: float,
    times: Array,
    tol: float,
    max_step: float,
) -> Iterator[Array]:
    """Yield the value at each of the rising ``times``.

    ``propagate(weights, generators, value)`` applies the exponential of Σ weight·generator.
    """
    generator_at = functools.lru_cache(maxsize=8)(generator_at)

    def advance(value: Array, *nodes: float) -> Array:
        generators = [generator_at(node) for node in nodes]
        for weights in _WEIGHTS:
            value = propagate((nodes[-1] - nodes[0]) * weights, generators, value)
        return value

    now, step, span, count = start, max_step, float(times[-1]) - start, 0
    for t in times.tolist():
        while now < t:
            end = t if t - now <= 1.001 * step else now + step
            middle, count = (now + end) / 2, count + 1
            if count > _MAX_STEPS + len(times) or not now <= middle <= end or end == now:
                raise ConvergenceError(
                    f"the evolution stalled at t = {now:.6g} after {count} steps of the Magnus "
                    "integrator. Use a larger tol, or a rotating frame."
                )
            try:
                coarse = advance(value, now, middle, end)
                fine = advance(value, now, (now + middle) / 2, middle)
                fine = advance(fine, middle, (middle + end) / 2, end)
                error = norm(fine - coarse) / (norm(value) or 1.0) / 8
            except DataError as failure:  # a negative weight on a large rate overflows
                if "overflows" not in str(failure):
                    raise
                error = math.inf
            # Error per unit time, with a floor that lets a short step cross a jump.
            allowed = tol * max((end - now) / span, 0.002)
            factor = min(4.0, max(0.1, 0.85 * (allowed / error) ** 0.25)) if error else 4.0
            if error <= allowed:
                step = max(step, (end - now) * factor) if end == t else (end - now) * factor
                now, value = end, fine
            else:
                step = (end - now) * factor
            step = min(step, max_step)
        yield value
