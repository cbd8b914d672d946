"""The real logarithms of a real matrix: one base, and the turns that can be added to it."""

import math
import warnings
from typing import NamedTuple

import numpy as np
import scipy

from superops.errors import ConversionError
from superops.linalg.arrays import EPS, Array, norm, rounding

_WAY_OUT = "For the generator that comes closest, use so.fit_lindbladian(so.Snapshots([t], [a]))."


class Cluster(NamedTuple):
    """Eigenvalues that cannot be told apart, with their projector ``right @ left``.

    Of two conjugate clusters only the upper is listed. A real cluster has real factors.
    """

    value: complex
    right: Array
    left: Array
    #: Whether the matrix is a multiple of the identity there, so that no Jordan block is hidden.
    scalar: bool

    @property
    def size(self) -> int:
        return len(self.left)

    @property
    def is_real(self) -> bool:
        return self.value.imag == 0

    @property
    def is_negative(self) -> bool:
        return self.is_real and self.value.real < 0

    def term(self, block: Array) -> Array:
        """The real matrix that is ``block`` on this cluster, and its conjugate on the mirror."""
        return np.asarray((1 if self.is_real else 2) * (self.right @ block @ self.left).real)


class Branches(NamedTuple):
    #: The principal logarithm, with log|λ| for the negative eigenvalues.
    base: Array
    clusters: list[Cluster]
    #: By how much the logarithm can magnify an error in the matrix.
    sensitivity: float


class InaccurateLogarithmError(ConversionError):
    """A logarithm may exist, but none was found that gives the map back."""

    def __init__(self, mismatch: float, tol: float) -> None:
        super().__init__(mismatch, tol)

    def __str__(self) -> str:
        return (
            f"this map is too close to singular or defective for its logarithm: the best one "
            f"found is off by {self.args[0]:.3g}, more than tol={self.args[1]:g}. {_WAY_OUT}"
        )


def no_logarithm(reason: str) -> ConversionError:
    return ConversionError(
        f"this map has no logarithm that preserves Hermiticity, so no generator and no fractional "
        f"power: {reason}. {_WAY_OUT}"
    )


def analyse(matrix: Array, tol: float) -> Branches:
    """Cluster the spectrum, or raise `ConversionError` if no real logarithm exists."""
    singular_values = np.linalg.svd(matrix, compute_uv=False)
    if singular_values[-1] <= 2 * EPS * singular_values[0]:
        raise no_logarithm(f"it is singular (least singular value {singular_values[-1]:.3g})")
    clusters = _clusters(matrix, tol, rounding(len(matrix)) * singular_values[0])
    flipped = matrix.copy()
    for cluster in clusters:
        if not cluster.is_negative:
            continue
        value = cluster.value.real
        if cluster.size % 2:
            raise no_logarithm(
                f"its negative eigenvalue {value:.6g} has odd multiplicity ({cluster.size})"
            )
        if cluster.size == 2 and not cluster.scalar:
            raise no_logarithm(f"its negative eigenvalue {value:.6g} is one Jordan block")
        flipped -= 2 * matrix @ cluster.term(np.eye(cluster.size))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # SciPy doubts its accuracy; the caller measures it
        base = scipy.linalg.logm(flipped).real
    values = np.array([cluster.value for cluster in clusters])
    values = np.concatenate([values, values[values.imag > 0].conj()])
    gaps = np.abs(values[:, None] - values) + np.diag(np.full(len(values), np.inf))
    return Branches(base, clusters, float(max(1 / singular_values[-1], 2 * math.pi / gaps.min())))


def _clusters(matrix: Array, tol: float, noise: float) -> list[Cluster]:
    triangle, vectors = scipy.linalg.rsf2csf(*scipy.linalg.schur(matrix))
    values = triangle.diagonal()
    # Rounding splits a Jordan block by about noise × its eigenvalues' condition number.
    ordered, left, right = scipy.linalg.eig(triangle, left=True)
    overlaps = np.abs((left.conj() * right).sum(axis=0))
    overlaps = overlaps[np.abs(values[:, None] - ordered).argmin(axis=1)]
    blur = np.minimum(noise / np.maximum(overlaps, EPS), 1e-2 * np.abs(values))
    radius = np.maximum(blur, min(tol, 1e-2) * np.abs(values))
    touching = np.abs(values[:, None] - values) <= np.minimum.outer(radius, radius)
    count, owner = scipy.sparse.csgraph.connected_components(touching, directed=False)

    found, spans = [], []
    for members in (owner == k for k in range(count)):
        value, size = complex(values[members].mean()), int(members.sum())
        is_real = abs(value.imag) <= radius[members].max() / 2
        if value.imag < 0 and not is_real:
            continue
        span = scipy.linalg.lapack.ztrsen(members, triangle, vectors, job="N")[1][:, :size]
        if is_real:
            value = complex(value.real)
            span = np.linalg.svd(np.hstack([span.real, span.imag]), full_matrices=False)[0]
        found.append((value, span[:, :size], float(radius[members].max())))
    spans = [span for _, span, _ in found] + [s.conj() for value, s, _ in found if value.imag]
    duals = np.linalg.pinv(np.hstack(spans))

    clusters, start = [], 0
    for value, span, width in found:
        size = span.shape[1]
        dual, start = duals[start : start + size], start + size
        spread = norm(span.conj().T @ matrix @ span - value * np.eye(size))
        scalar = spread <= size * max(noise, min(width, tol * abs(value)))
        clusters.append(Cluster(value, span, dual if value.imag else dual.real, scalar))
    return clusters


def nearest(branches: Branches, guess: Array) -> Array:
    """The logarithm that turns each cluster as nearly as it can the way ``guess`` does."""
    logarithm, wanted = branches.base.copy(), guess - branches.base
    for cluster in branches.clusters:
        if cluster.size > 1 or not cluster.is_real:
            logarithm += cluster.term(_turns(cluster, cluster.left @ wanted @ cluster.right))
    return logarithm


def _turns(cluster: Cluster, wanted: Array) -> Array:
    """A block near ``wanted`` whose exponential is the identity, or minus it if negative."""
    angles, vectors = np.linalg.eig(wanted)
    angles = angles.imag
    if cluster.is_negative:
        if np.abs(angles).min() < 0.1 or np.linalg.cond(vectors) > 1e3:
            # The guess leaves some directions unturned. Pair them up in a fixed, generic way.
            generic = np.sqrt(np.arange(wanted.size)).reshape(wanted.shape)
            skew = wanted + 1e-3 * np.triu(generic) / cluster.size
            angles, vectors = np.linalg.eigh((skew - skew.T) / 2j)
        rounded = np.sign(angles) * (2 * np.floor(np.abs(angles) / (2 * np.pi)) + 1) * np.pi
    else:
        rounded = 2 * np.pi * np.round(angles / (2 * np.pi))
        if np.ptp(rounded) == 0 or np.linalg.cond(vectors) > 1e3:
            return np.asarray(1j * np.eye(cluster.size) * (0 if cluster.is_real else rounded[0]))
    return np.asarray((vectors * 1j * rounded) @ np.linalg.inv(vectors))


def lattice_points(matrix: Array, offset: Array, radius: float, cap: int) -> Array | None:
    """Every integer m with ‖matrix·m + offset‖ ≤ radius, or None if there are more than ``cap``."""
    span, triangle, order = scipy.linalg.qr(matrix, mode="economic", pivoting=True)
    inside = span.T @ offset
    room = np.array([radius**2 - norm(offset - span @ inside) ** 2])
    points = np.zeros((int(room[0] >= 0), 0))
    room = room[: len(points)]
    for k in reversed(range(len(order))):
        centre = -(inside[k] + points @ triangle[k, k + 1 :]) / triangle[k, k]
        reach = np.sqrt(np.maximum(room, 0)) / abs(triangle[k, k])
        low = np.ceil(centre - reach)
        counts = np.maximum(np.floor(centre + reach) - low + 1, 0)
        if counts.sum() > cap:
            return None
        parent = np.repeat(np.arange(len(points)), counts.astype(int))
        value = low[parent] + np.arange(len(parent)) - (np.cumsum(counts) - counts)[parent]
        room = room[parent] - (triangle[k, k] * (value - centre[parent])) ** 2
        points = np.column_stack([value, points[parent]])
    return points[:, np.argsort(order)]
