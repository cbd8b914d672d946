"""The catalog against closed forms."""

import math

import numpy as np
import oracles
import pytest
from oracles import SIGMA, I, X, Y, Z
from samples import assert_close, assert_holds

import superops as so
from superops import catalog


def assert_channel(made, oracle):
    assert type(made) is so.KrausSum and made.is_cptp(tol=1e-14)
    assert_holds(made, oracle)


def test_matrices():
    constants = [
        catalog.I,
        catalog.X,
        catalog.Y,
        catalog.Z,
        catalog.sigma_minus,
        catalog.sigma_plus,
    ]
    assert np.array_equal(constants, [I, X, Y, Z, SIGMA, SIGMA.T])
    assert not any(matrix.flags.writeable for matrix in constants)
    assert np.array_equal(catalog.pauli("Y-Z"), np.kron(np.kron(Y, SIGMA), Z))
    assert_close(catalog.lowering(3), [[0, 1, 0], [0, 0, 2**0.5], [0, 0, 0]])


@pytest.mark.parametrize("dim", [1, 2, 3, 4, (2, 3)], ids=str)
class TestAnyDimension:
    def test_identity_and_transpose(self, dim):
        assert_channel(catalog.identity(dim), lambda x: x)
        assert_holds(catalog.transpose(dim), np.transpose)

    def test_depolarizing(self, dim):
        d = np.prod(dim)
        for p in (0, 0.3, 1, d**2 / max(d**2 - 1, 1)):
            made = catalog.depolarizing(p, dim)
            assert_channel(made, lambda x, p=p: (1 - p) * x + p * x.trace() * np.eye(d) / d)
        with pytest.raises(so.DataError, match="p must be between 0 and"):
            catalog.depolarizing(p + 1e-9, dim)

    def test_dephasing(self, dim):
        d = np.prod(dim)
        for p in (0, 0.3, 1, d / max(d - 1, 1)):
            made = catalog.dephasing(p, dim)
            assert_channel(made, lambda x, p=p: (1 - p) * x + p * np.diag(np.diag(x)))

    def test_erasure(self, dim):
        flag = oracles.unit(-1, -1, np.prod(dim) + 1)
        made = catalog.erasure(0.3, dim)
        assert_channel(made, lambda x: 0.7 * np.pad(x, (0, 1)) + 0.3 * x.trace() * flag)

    def test_reset(self, dim):
        state, ket = oracles.random_state(0, 3), np.array([0.6, 0.8j])
        assert_channel(catalog.reset(dim=dim), lambda x: x.trace() * oracles.unit(0, 0, len(x)))
        assert_channel(catalog.reset(state, dim), lambda x: x.trace() * state)
        assert_channel(catalog.reset(ket, dim), lambda x: x.trace() * np.outer(ket, ket.conj()))

    def test_random_channel(self, dim):
        d = np.prod(dim)
        for rank in (None, 1, d):
            made = catalog.random_channel(dim, rank, rng=0)
            assert made.is_cptp() and len(made.canonical().operators) == (rank or d * d)
            assert made == catalog.random_channel(dim, rank, np.random.default_rng(0))
            assert made != catalog.random_channel(dim, rank, rng=1)

    def test_random_lindbladian(self, dim):
        d = np.prod(dim)
        for rank in (None, 0, d - 1):
            made = catalog.random_lindbladian(dim, rank, rng=0)
            assert made.is_cptp() and len(made.rates) == (d * d - 1 if rank is None else rank)
            assert made.rates.sum() == pytest.approx(min(len(made.rates), 1))
            assert np.linalg.norm(made.hamiltonian) == pytest.approx(min(d - 1, 1))
            assert made == catalog.random_lindbladian(dim, rank, rng=0)


def test_random_unitaries_prefer_no_direction():
    rng = np.random.default_rng(0)
    draws = [catalog.random_channel(2, 1, rng).operators[0] for _ in range(400)]
    assert np.abs(np.mean(draws, axis=0)).max() < 0.12  # the standard error is 0.035


def test_unitary():
    u = oracles.random_unitary(0, 6)
    assert_channel(made := catalog.unitary(u, dims=(3, 2)), oracles.kraus_map([u]))
    assert made.dims == (3, 2)
    assert catalog.unitary(u.astype(np.complex64)).is_cptp(tol=1e-6)
    with pytest.raises(so.NotPhysicalError, match="u must be unitary"):
        catalog.unitary(SIGMA)


def test_pauli_channel():
    made = catalog.pauli_channel(0.1, 0.2, 0.7)
    assert_channel(made, lambda x: 0.1 * X @ x @ X + 0.2 * Y @ x @ Y + 0.7 * Z @ x @ Z)
    with pytest.raises(so.DataError, match=r"at most 1, not 1\.1"):
        catalog.pauli_channel(0.1, 0.3, 0.7)


@pytest.mark.parametrize("up", [0, 0.2, 1])
@pytest.mark.parametrize("gamma", [0, 0.3, 1])
def test_amplitude_damping(gamma, up):
    def oracle(x):
        populations = (1 - gamma) * np.diag(x) + gamma * x.trace() * np.array([1 - up, up])
        return np.diag(populations) + math.sqrt(1 - gamma) * x * X

    assert_channel(catalog.amplitude_damping(gamma, up), oracle)


def test_reset_needs_a_state():
    for state in ([1, 1], np.diag([1.5, -0.5]), [[0.5, 1], [0, 0.5]]):
        with pytest.raises(so.NotPhysicalError, match="state must be"):
            catalog.reset(state)


@pytest.mark.parametrize("keep", [[], [1], [2, 0], [1, 2, 0]], ids=str)
def test_partial_trace(keep):
    made, x = catalog.partial_trace((2, 3, 2), keep), oracles.gaussian(0, 12, 12)
    assert_close(made(x), oracles.partial_trace(x, (2, 3, 2), keep))
    assert made.output_dims == (tuple((2, 3, 2)[k] for k in keep) or (1,))


class TestBloch:
    def test_the_bloch_equations(self):
        made = catalog.bloch(t1=2, t2=0.25, polarization=0.6, frequency=3)
        assert_close(
            made.to_ptm(), [[0, 0, 0, 0], [0, -4, -3, 0], [0, 3, -4, 0], [0.3, 0, 0, -0.5]]
        )

    def test_no_decay(self):
        assert catalog.bloch(math.inf, np.float32("inf")) == so.Lindbladian(dims=2)
        assert catalog.bloch(math.inf, 1) == so.Lindbladian(None, [Z], [0.5])

    def test_the_limit_itself_is_physical(self):
        for t1 in np.geomspace(1e-9, 1e9, 50):
            assert len(catalog.bloch(t1, 2 * t1).rates) == 1

    def test_past_the_limit(self):
        with pytest.raises(so.NotPhysicalError, match=r"t2 = 2\.5 against 2·t1 = 2\. .*'cap'"):
            catalog.bloch(1, 2.5)
        assert catalog.bloch(1, 2.5, unphysical="cap") == catalog.bloch(1, 2)
        assert_close(catalog.bloch(1, 2.5, unphysical="keep").rates, [1, -0.05])
