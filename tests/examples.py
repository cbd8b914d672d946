"""Operators and generators that the tests of the numerical methods share."""

import numpy as np
import scipy.sparse
import scipy.stats

import superops as so

I, X, Y, Z, SIGMA = np.eye(2), so.catalog.X, so.catalog.Y, so.catalog.Z, so.catalog.sigma_minus
CNOT, SWAP = np.eye(4)[[0, 1, 3, 2]], np.eye(4)[[0, 2, 1, 3]]
TOFFOLI = np.eye(8)[[0, 1, 2, 3, 4, 5, 7, 6]]


def pauli_map(*diagonal):
    return so.PauliTransferMatrix(np.diag(diagonal))


def haar(dim, seed):
    return scipy.stats.unitary_group.rvs(dim, random_state=seed)


def rotated(generator, seed=0):
    """The same generator in a random basis, where no entry is exactly zero."""
    u = haar(generator.dim, seed)
    jumps = u @ generator.jump_operators @ u.conj().T
    return so.Lindbladian(u @ generator.hamiltonian @ u.conj().T, jumps, generator.rates)


def random_generator(dim, rank=None, seed=0, energy=1.0, rate=1.0):
    """A canonical generator with ‖H‖ = energy, whose rates sum to ``rate``."""
    unit = so.catalog.random_lindbladian(dim, rank, seed)
    return so.Lindbladian(energy * unit.hamiltonian, unit.jump_operators, rate * unit.rates)


def random_map(d_in, d_out, rank=None, seed=0):
    """A Hermiticity-preserving map of unit norm, whose Choi eigenvalues alternate in sign."""
    rng, size = np.random.default_rng(seed), d_in * d_out
    rank = rank or size
    vectors = rng.standard_normal((size, 2 * rank)).view(complex)
    choi = (vectors * (-1.0) ** np.arange(rank)) @ vectors.conj().T
    return so.ChoiMatrix(choi / np.linalg.norm(choi), input_dims=(d_in,), output_dims=(d_out,))


def random_state(dim, seed=0):
    ket = np.random.default_rng(seed).standard_normal(2 * dim).view(complex)
    return np.outer(ket, ket.conj()) / np.vdot(ket, ket)


def cavity(levels, loss=1.0, drive=1.0, dephasing=0.0):
    """A sparse driven cavity, detuned by ½, and its lowering operator."""
    a = scipy.sparse.csr_array(so.catalog.lowering(levels))
    hamiltonian = a.T @ a / 2 + drive * (a + a.T)
    return so.Lindbladian(hamiltonian, [a, a.T @ a], [loss, dephasing]), a


def ising(qubits, rates=0.1):
    """A sparse damped Ising chain, and the Z of each qubit."""

    def on(operator, k):
        left, right = scipy.sparse.identity(2**k), scipy.sparse.identity(2 ** (qubits - k - 1))
        return scipy.sparse.csr_array(scipy.sparse.kron(scipy.sparse.kron(left, operator), right))

    z = [on(Z, k) for k in range(qubits)]
    hamiltonian = sum(z[k] @ z[k + 1] for k in range(qubits - 1))
    hamiltonian += 0.7 * sum(on(X, k) for k in range(qubits))
    return so.Lindbladian(hamiltonian, [on(SIGMA, k) for k in range(qubits)], rates), z
