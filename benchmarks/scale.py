"""How time and memory grow with size, against the cost that each docstring states."""

import os
import pathlib

import numpy as np

import superops as so
from benchmarks import measure, systems


def _chain(count):
    hamiltonian, jumps, ket, spins = systems.ising_chain(count)
    return lambda: so.Lindbladian(hamiltonian, jumps).evolve(ket, np.linspace(0, 10, 51), spins)


def _cavity(levels):
    return so.Lindbladian(*systems.cavity(levels)).steady_state


def _stiff(levels):
    hamiltonian, (lower,) = systems.cavity(levels)
    generator = so.Lindbladian(hamiltonian, [lower, lower.T @ lower], [1, 1e6])
    return lambda: generator.evolve(np.eye(levels)[10], np.linspace(0, 10, 51), [lower.T @ lower])


def _kraus(dim):
    return so.catalog.random_channel(dim, 4, rng=0)


def _choi(dim):
    return so.catalog.random_channel(dim, rng=0).to_choi()


def _generator(dim):
    return so.Lindbladian(*systems.dense_generator(dim))


def _with(call, *arguments, **options):
    return lambda: call(*arguments, **options)


def _fit(count):
    truth = so.catalog.random_lindbladian(2, rng=0)
    times = np.sort(np.random.default_rng(0).uniform(0.1, 3, count))
    return _with(so.fit_lindbladian, so.simulate_counts(truth, times, 1000, rng=0))


#: Name; the stated powers of the size in time and in memory; the two sizes; the call at a size.
CASES = [
    ("Apply a Kraus sum", (3, 2), (102, 1024), lambda d: _with(_kraus(d), np.eye(d))),
    ("Check a Kraus sum", (3, 2), (102, 1024), lambda d: _kraus(d).is_cptp),
    ("Compose Kraus sums", (3, 2), (102, 1024), lambda d: _with(_kraus(d).then, _kraus(d))),
    ("Canonical Kraus", (2, 2), (102, 1024), lambda d: _kraus(d).canonical),
    ("Apply a Lindbladian", (3, 2), (102, 1024), lambda d: _with(_generator(d), np.eye(d))),
    ("Canonical Lindblad", (2, 2), (102, 1024), lambda d: _generator(d).canonical),
    ("`a(rho, on=0)`", (2, 2), (128, 1024), lambda d: _with(_kraus(2), np.eye(d), on=0)),
    ("Kraus → supermatrix", (4, 4), (6, 60), lambda d: _kraus(d).to_supermatrix),
    ("Choi → Kraus, rank 4", (4, 4), (6, 60), lambda d: _kraus(d).to_choi().to_kraus),
    ("CP check", (6, 4), (4, 40), lambda d: _choi(d).is_completely_positive),
    ("exp(t𝓛)", (6, 4), (4, 40), lambda d: _generator(d).exp),
    ("`nearest_cptp`", (6, 4), (2, 20), lambda d: (_choi(d) - _kraus(d) / 3).nearest_cptp),
    ("`evolve`, sparse Ising chain", (2, 2), (128, 1024), lambda d: _chain(d.bit_length() - 1)),
    ("`evolve`, cavity with rates 1e6 apart", (3, 3), (20, 200), _stiff),
    ("Steady state, sparse cavity", (3, 3), (20, 200), _cavity),
    ("`fit_lindbladian`, qubit counts, by times", (1, 1), (20, 200), _fit),
]


def run(tiny, only):
    measure.head("Job", "Size", "Time", "Growth (stated)", "Peak memory", "Growth (stated)")
    for name, powers, sizes, prepare in CASES:
        if only.lower() not in name.lower():
            continue
        sizes, figures = (sizes[0],) * 2 if tiny else sizes, []
        for call in map(prepare, sizes):
            time = measure.best_time(call, 0 if tiny else 0.5)
            figures.append((time, measure.peak_memory(call)[1]))
        cells = []
        units = (measure.seconds, measure.memory)
        for small, large, power, unit in zip(*figures, powers, units, strict=True):
            stated = (sizes[1] / sizes[0]) ** power
            cells += [f"{unit(small)} → {unit(large)}", f"{large / small:,.0f}× ({stated:,.0f}×)"]
        measure.row(name, "{} → {}".format(*sizes), *cells)
    if not tiny and (folder := os.environ.get("SUPEROPS_TEST_DATA")):
        file = np.load(pathlib.Path(folder) / "two_qubit_BA.npz")
        data = so.Snapshots(file["time_us"], map(so.PauliTransferMatrix, file["ptm"]))
        time = measure.best_time(_with(so.fit_lindbladian, data), 3)
        print(f"\nThe fit to 160 measured two-qubit channels takes {measure.seconds(time)}.")
