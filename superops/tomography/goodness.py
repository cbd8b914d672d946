"""Whether a fit describes its data."""

import math

import numpy as np
import scipy

from superops.linalg.arrays import Array

#: A fit is called poor below this p-value.
POOR = 1e-3
NOT_CONVERGED = "The fit did not converge within its cap of steps, and may not be the best."


def p_value(statistic: float, freedom: int) -> float | None:
    return float(scipy.special.chdtrc(freedom, statistic)) if freedom > 0 else None


def is_poor(chance: float | None) -> bool:
    return chance is not None and chance < POOR


def in_words(name: str, statistic: float, freedom: int) -> str:
    if (chance := p_value(statistic, freedom)) is None:
        return f"{name} {statistic:.5g}, with no degree of freedom left to test the model."
    shown = f"= {chance:.2g}" if chance > 1e-300 else "< 1e-300"
    return f"{name} {statistic:.5g} on {freedom} degrees of freedom: p {shown}."


def serial_correlation(residuals: Array) -> tuple[float, float]:
    """The correlation of residuals (T, ...) with the next in time, and its size in sigmas."""
    products = (residuals[1:] * residuals[:-1]).ravel()
    if not products.any():
        return 0.0, 0.0
    total = float(products.sum())
    return total / float(np.vdot(residuals, residuals)), total / math.sqrt(products @ products)


def typical_noise(residuals: Array) -> float:
    """The standard deviation that the median residual implies, which a few misfits do not move."""
    return 1.4826 * float(np.median(np.abs(residuals)))


def revival_by_chance(noise: float, times: int, dim: int) -> float:
    """A rise in trace distance that noise of this size on each entry seldom gives."""
    return noise * math.sqrt(dim) * (2.5 + math.sqrt(2 * math.log(times)))
