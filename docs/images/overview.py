"""Draw overview.png: simulated counts of a qubit, their fit, and what it does to the sphere."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import superops as so

truth = so.catalog.bloch(t1=30, t2=20, frequency=0.4)
counts = so.simulate_counts(truth, np.geomspace(8, 68, 22) - 7, shots=200, rng=1)
fit = so.fit_lindbladian(counts)

figure = plt.figure(figsize=(10, 4), layout="constrained")
left, right = figure.add_gridspec(1, 2, width_ratios=(2, 3))
sphere = figure.add_subplot(left, projection="3d")
so.plot.bloch(fit.lindbladian, t=18, ax=sphere).set_title("The fitted channel at t = 18")
so.plot.fit(fit, ax=figure.add_subplot(right), curves=3).set_title("Simulated counts and their fit")
figure.savefig(Path(__file__).with_suffix(".png"), dpi=100)
