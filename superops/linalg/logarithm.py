"""From a channel to its generator: the search among the real logarithms for a valid one.

All logarithms share the sum of their rates, and the Kossakowski matrix is affine in the number of
turns given to each pair of complex eigenvalues. So its least eigenvalue is concave in them, and
the valid branches lie in an ellipsoid. A repeated eigenvalue adds a continuum of logarithms.
"""

import itertools
import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
import scipy

from superops.linalg import bases, branches, fitting, kraus, lindblad, maps, real, spectral
from superops.linalg.arrays import Array, Dims, norm, rounding
from superops.linalg.branches import Branches, Cluster
from superops.linalg.losses import Squares

#: The most branches that one enumeration may hold.
_MAX_BRANCHES = 20_000
#: The largest dimensions at which branches are enumerated, and at which a result is refined.
_ENUMERATED, _REFINED = 8, 4


class Logarithm(NamedTuple):
    supermatrix: Array
    #: Rates within this of zero make no difference to the channel beyond rounding.
    cutoff: float
    #: Whether a valid logarithm exists, which is then the one given; None if that is undecided.
    markovian: bool | None


class _Candidate(NamedTuple):
    matrix: Array
    #: How far the least rate is below zero; zero if that is within tolerance.
    deficit: float
    energy: float

    @property
    def merit(self) -> tuple[float, float]:
        """Least is best. Rounded, so that rounding errors do not outweigh the Hamiltonian."""
        return float(f"{self.deficit:.7g}"), self.energy


def find(supermatrix: Array, dims: Dims, tol: float, preserves_trace: bool) -> Logarithm:
    """The best logarithm of a Hermiticity-preserving map, or `ConversionError` if it has none."""
    channel = real.pack_any_map(supermatrix).real
    if preserves_trace:
        channel = real.restore_trace(channel)
    return _Search(channel, dims, max(tol, 100 * rounding(len(channel))), preserves_trace).run()


class _Search:
    def __init__(self, channel: Array, dims: Dims, tol: float, preserves_trace: bool) -> None:
        self.channel, self.dims, self.dim, self.tol = channel, dims, math.prod(dims), tol
        self.refinable = preserves_trace and self.dim <= _REFINED
        self.branches: Branches = branches.analyse(channel, tol)
        self.error = rounding(1) * (1 + norm(self.branches.base))
        self.noise = min(self.error * self.branches.sensitivity, 1e-3)
        self.traceless = maps.vec(bases.operator_basis(dims)[1:]) / math.sqrt(self.dim)

    def parts(self, matrix: Array) -> tuple[Array, Array]:
        """The Hamiltonian and the Kossakowski matrix, of one logarithm or a stack."""
        hamiltonian, jump_choi = lindblad.split(real.unpack_map(matrix))
        return hamiltonian, self.traceless.conj() @ jump_choi @ self.traceless.T

    def judge(self, matrix: Array) -> _Candidate:
        hamiltonian, rates = self.parts(matrix)
        deficit = -spectral.least_eigenvalue(rates)
        allowed = max(self.noise, self.tol * norm(rates))
        return _Candidate(matrix, deficit if deficit > allowed else 0.0, norm(hamiltonian))

    def mismatch(self, matrix: Array) -> float:
        with np.errstate(all="ignore"):
            return norm(scipy.linalg.expm(matrix) - self.channel) / norm(self.channel)

    def run(self) -> Logarithm:
        repeated = [cluster for cluster in self.branches.clusters if cluster.size > 1]
        guided = (self.judge(branches.nearest(self.branches, guess)) for guess in self.guesses())
        ranked = sorted(guided, key=lambda candidate: candidate.merit)
        best = next((c for c in ranked if self.mismatch(c.matrix) <= self.tol), None)
        if best is None:
            raise branches.InaccurateLogarithmError(self.mismatch(ranked[0].matrix), self.tol)
        if self.dim == 2:
            best, complete = self.search_qubit(best), True
        else:
            best, complete = self.search_lattice(best)
        continuum = self.dim > 2 and bool(repeated)

        if best.deficit <= self.tol * norm(self.channel) * self.branches.sensitivity or continuum:
            repaired = self.repair([best, *ranked[:2]] if continuum else [best])
            if repaired is not None:
                return self.finish(repaired, True)
        return self.finish(best.matrix, False if complete and not continuum else None)

    def guesses(self) -> Iterator[Array]:
        """The principal branch, then Hamiltonians that generate the unitary nearest the channel."""
        yield self.branches.base
        if norm(self.branches.base) < 1:
            return
        choi = maps.to_choi(real.unpack_map(self.channel))
        left, _, right = np.linalg.svd(kraus.choi_spectrum(choi, self.dim)[1][-1])
        triangle, vectors = scipy.linalg.schur(left @ right, output="complex")
        energies = -np.angle(triangle.diagonal())
        # The least ‖H‖ comes from cutting the circle of phases in one of its gaps.
        turns = 1.0 * (energies[None] < np.sort(energies)[:, None] - 1e-9)
        if self.dim <= _REFINED:
            shifts = [(0, *rest) for rest in itertools.product((-1, 0, 1), repeat=self.dim - 1)]
            turns = np.concatenate([turns, shifts])
        levels = energies + 2 * np.pi * turns
        for chosen in levels[np.argsort(levels.std(axis=1))][
            : 32 if self.dim <= _ENUMERATED else 2
        ]:
            yield real.pack_map(lindblad.commutator(spectral.with_spectrum(chosen, vectors)))

    def search_qubit(self, best: _Candidate) -> _Candidate:
        """A qubit has at most one plane in which to turn, so the search is a walk along a line."""
        found = [best]
        for cluster in self.branches.clusters:
            if not cluster.is_real:
                turn = cluster.term(2j * np.pi * np.eye(1))
                for step in (turn, -turn):
                    found += _walk(lambda k, step=step: self.judge(best.matrix + k * step))  # type: ignore[misc]
            elif cluster.size == 2 and cluster.scalar and abs(cluster.value - 1) > self.tol:
                if best.deficit == 0 and not cluster.is_negative:
                    continue  # any turn would only add to the Hamiltonian
                first = np.pi if cluster.is_negative else 2 * np.pi
                for sense in (1, -1):
                    found += _walk(
                        lambda k, c=cluster, a=first, s=sense: self.turn_plane(  # type: ignore[misc]
                            c, s * (a + 2 * np.pi * k)
                        )
                    )
        return min(found, key=lambda candidate: candidate.merit)

    def turn_plane(self, cluster: Cluster, angle: float) -> _Candidate:
        """The best logarithm that turns a degenerate plane by ``angle``, along any ellipse."""
        blocks = np.array([[[0, -1], [1, 0]], [[1, 0], [0, -1]], [[0, 1], [1, 0]]])
        pieces = np.array([self.branches.base, *map(cluster.term, blocks)])
        hamiltonians, rates = self.parts(pieces)

        def weights(shear: Array) -> Array:
            return np.array([1, math.copysign(math.hypot(angle, *shear), angle), *shear])

        def deficit(shear: Array) -> float:
            return -spectral.least_eigenvalue(np.tensordot(weights(shear), rates, axes=1))

        def energy(shear: Array) -> float:
            size = norm(np.tensordot(weights(shear), hamiltonians, axes=1))
            return size if deficit(shear) <= self.noise / 2 else 1e6

        shear, scale = np.zeros(2), abs(np.trace(rates[0]).real) + self.noise
        if deficit(shear) > self.noise / 2:
            shear = _simplex(deficit, _simplex(deficit, shear, scale), scale / 100)
        if deficit(shear) <= self.noise / 2:
            lighter = _simplex(energy, shear, scale)
            shear = lighter if energy(lighter) < energy(shear) * (1 - 1e-9) else shear
        return self.judge(np.tensordot(weights(shear), pieces, axes=1))

    def search_lattice(self, best: _Candidate) -> tuple[_Candidate, bool]:
        """Enumerate the branches that could beat ``best``; say whether all of them were seen."""
        pairs = [cluster for cluster in self.branches.clusters if not cluster.is_real]
        if not pairs or self.dim > _ENUMERATED:
            return best, not pairs
        origin, count = best.matrix, self.dim**2 - 1
        steps = np.array([c.term(2j * np.pi * np.eye(c.size)) for c in pairs])
        hamiltonians, rates = self.parts(np.concatenate([origin[None], steps]))
        total = float(np.trace(rates[0]).real)
        h = real.pack(hamiltonians).T
        k = real.pack(rates - np.einsum("xii,jk->xjk", rates, np.eye(count)) / count).T

        def spread(deficit: float) -> float:
            """The most that rates with this sum and this least value can differ from their mean."""
            return max(total + count * (deficit + self.noise), self.noise * count)

        # A valid branch has its turns in an ellipsoid, which bounds its Hamiltonian. Turns that
        # leave the rates alone can be taken back until each energy is within a few turns of zero.
        stiffness = np.linalg.svd(k[:, 1:], compute_uv=False)
        stiffness = stiffness[stiffness > self.noise]
        turns = (spread(0) + norm(k[:, 0])) / stiffness.min(initial=np.inf)
        ceiling = best.energy + turns * norm(h[:, 1:]) + 2 * np.pi * self.dim**1.5

        def scan(rate_radius: float, energy: float) -> bool:
            nonlocal best
            joint = np.concatenate([k / rate_radius, h / max(energy, 1e-3)])
            points = branches.lattice_points(joint[:, 1:], joint[:, 0], 1.42, _MAX_BRANCHES)
            if points is None:
                return False
            points = np.column_stack([np.ones(len(points)), points])
            sizes = np.linalg.norm(points @ np.linalg.qr(k, mode="r").T, axis=1)
            energies = np.linalg.norm(points @ h.T, axis=1)
            for index in np.argsort(energies):
                if best.deficit == 0 and energies[index] >= best.energy * (1 - 1e-9):
                    break
                if sizes[index] > spread(best.deficit):
                    continue
                slack = max(best.deficit * (1 + 1e-6), self.noise, self.tol * total)
                if spectral.is_positive(np.tensordot(points[index], rates, axes=1), slack):
                    rival = self.judge(origin + np.tensordot(points[index, 1:], steps, axes=1))
                    if rival.merit < best.merit and self.mismatch(rival.matrix) <= self.tol:
                        best = rival
            return True

        energy, complete = 2 * np.pi, True
        while best.deficit > 0 and complete and energy < 4 * ceiling:
            complete = scan(spread(0), energy)
            energy *= 2
        if best.deficit == 0:
            scan(spread(0), best.energy)
        else:
            scan(spread(best.deficit), best.energy + 2 * np.pi * math.sqrt(self.dim))
        return best, complete

    def clipped(self, matrix: Array, cutoff: float, negative_too: bool) -> Array:
        """Cancel the rates within ``cutoff`` of zero, and if asked all negative ones."""
        rates, vectors = np.linalg.eigh(lindblad.split(real.unpack_map(matrix))[1])
        gone = (rates if negative_too else np.abs(rates)) <= cutoff
        cancelled = lindblad.dissipator(spectral.with_spectrum(rates[gone], vectors[:, gone]))
        return np.asarray(matrix - real.pack_map(cancelled))

    def repair(self, starts: list[_Candidate]) -> Array | None:
        """A valid generator that gives the channel within tolerance, from nearly valid ones."""
        clipped = self.clipped(starts[0].matrix, 0.0, negative_too=True)
        if self.mismatch(clipped) <= self.tol:
            return clipped
        if not self.refinable:
            return None
        model = fitting.model(self.dims)
        loss = Squares(np.ones(1), None, None, self.channel[None], np.ones((1, 1, 1)))
        for start in {candidate.merit: candidate for candidate in starts}.values():
            fit = fitting.minimise(
                model, loss, model.nearest(start.matrix), rtol=1e-2, max_steps=40
            )
            if self.mismatch(generator := model.generator(fit.parameters)) <= self.tol:
                return generator
        return None

    def finish(self, matrix: Array, markovian: bool | None) -> Logarithm:
        """Find the cut-off: as much of the noise as the channel does not notice."""
        allowed = max(4 * self.mismatch(matrix), self.error)
        cutoff = max(self.noise, self.error)
        while cutoff > self.error:
            if self.mismatch(self.clipped(matrix, cutoff, False)) <= min(allowed, self.tol):
                break
            cutoff /= 10
        return Logarithm(real.unpack_map(matrix), max(cutoff, self.error), markovian)


def _walk(candidate_at: Callable[[int], _Candidate]) -> list[_Candidate]:
    """Candidates along 0, 1, 2 …, for a merit that falls and then rises: double, then bisect."""
    seen: dict[int, _Candidate] = {}

    def falls_after(k: int) -> bool:
        seen.update((j, candidate_at(j)) for j in (k, k + 1) if j not in seen)
        return seen[k + 1].merit < seen[k].merit

    low, high = -1, 0
    while high < 2**30 and falls_after(high):
        low, high = high, 2 * high + 1
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if falls_after(middle) else (low, middle)
    return list(seen.values())


def _simplex(objective: Callable[[Array], float], start: Array, size: float) -> Array:
    options = {
        "initial_simplex": start + size * np.array([[0, 0], [0.5, 0.1], [-0.1, 0.5]]),
        "xatol": 1e-13 * size,
        "fatol": math.inf,
        "maxiter": 400,
    }
    return np.asarray(
        scipy.optimize.minimize(objective, start, method="Nelder-Mead", options=options).x
    )
