"""From measured data to channels and generators.

The classes and the fits are also in the top-level package. Here alone are the four steps of the
paper's estimator, and its experiment.

Examples
--------
>>> data = so.tomography.paper_experiment(noise=0.01, rng=0)
>>> filtered = [so.tomography.filter_propagator(channel) for channel in data.channels]
>>> step = so.tomography.least_squares_propagator(filtered)
>>> generator = so.tomography.filter_generator(so.tomography.pseudo_logarithm(step, t=0.25))
>>> generator.isclose(so.fit_lindbladian(data, method="havel").lindbladian)
True
"""

from superops.tomography.bootstrap import Estimate
from superops.tomography.channel_fit import ChannelFit, fit_channel
from superops.tomography.counts import Counts
from superops.tomography.estimation import fit_lindbladian
from superops.tomography.havel import (
    filter_generator,
    filter_propagator,
    least_squares_propagator,
    pseudo_logarithm,
)
from superops.tomography.inversion import linear_inversion
from superops.tomography.lindbladian_fit import LindbladianFit
from superops.tomography.paper import paper_experiment, paper_generator, paper_tables
from superops.tomography.qubit import BlochParameters, bloch_parameters
from superops.tomography.simulation import simulate_counts
from superops.tomography.snapshots import Snapshots

__all__ = [
    "BlochParameters",
    "ChannelFit",
    "Counts",
    "Estimate",
    "LindbladianFit",
    "Snapshots",
    "bloch_parameters",
    "filter_generator",
    "filter_propagator",
    "fit_channel",
    "fit_lindbladian",
    "least_squares_propagator",
    "linear_inversion",
    "paper_experiment",
    "paper_generator",
    "paper_tables",
    "pseudo_logarithm",
    "simulate_counts",
]
