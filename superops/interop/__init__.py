"""To and from QuTiP, Qiskit and Cirq, each imported on first use.

A converted map does the same to the same density matrix: conventions are translated, not copied.

Examples
--------
>>> channel = so.catalog.amplitude_damping(0.36).to_chi()
>>> so.interop.from_qiskit(so.interop.to_qiskit(channel)).isclose(channel)
True
"""

from superops.interop._cirq import from_cirq, to_cirq
from superops.interop._qiskit import from_qiskit, to_qiskit
from superops.interop._qutip import from_qutip, to_qutip

__all__ = ["from_cirq", "from_qiskit", "from_qutip", "to_cirq", "to_qiskit", "to_qutip"]
