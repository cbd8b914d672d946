"""Make simulated_idle.csv: python examples/simulate_idle.py"""

import pathlib

import superops as so

TIMES = [1, 2.5, 4.2, 7, 10.6, 15, 21.3, 29, 40, 55]
TITLE = (
    "# Simulated, not measured: an idle qubit with T1 = 30 us and T2 = 12 us and a detuning of "
    "0.3 rad/us. Times in us.\n"
)

truth = so.catalog.bloch(t1=30, t2=12, polarization=0.9, frequency=0.3)
path = pathlib.Path(__file__).with_name("simulated_idle.csv")
so.simulate_counts(truth, TIMES, shots=1000, rng=0).write(path)
path.write_text(TITLE + path.read_text())
