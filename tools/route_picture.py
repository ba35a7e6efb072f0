"""Draws docs/route.png: the estimator on a simulated route."""

from itertools import takewhile
from pathlib import Path

import numpy as np
from matplotlib.patches import Ellipse

from mrkf_ros import Estimator, Measurement, design_filter, load_config
from mrkf_ros.reports import plots
from mrkf_ros.simulation.sensors import Truth, simulate

config = load_config("vehicle", {"sensors.gps.R": 16.0})
items = [item for _, item in takewhile(lambda entry: entry[0] < 135e9, simulate(config, 7))]
samples = [item for item in items if isinstance(item, Measurement)]
estimator = Estimator(design_filter(config))
estimates = [estimate for sample in samples for estimate in estimator.add(sample)]

figure, ((axes,),) = plots.new_figure(1, 1, 3.4)
truth = np.array([item.state[:2] for item in items if isinstance(item, Truth)])
fixes = np.array([sample.values for sample in samples if sample.sensor == "gps"])
axes.plot(*truth.T, color="#cccccc", lw=4, label="truth")
axes.plot(*fixes.T, ".", color=plots.RED, ms=5, label="GPS fixes")
axes.plot(*np.array([e.state[:2] for e in estimates]).T, color=plots.BLUE, label="estimate")
for index, estimate in enumerate(estimates[50::50]):
    variances, directions = np.linalg.eigh(estimate.covariance[:2, :2])
    angle = np.degrees(np.arctan2(*directions[::-1, 0]))
    size, label = 2 * np.sqrt(5.99 * variances), None if index else "stated 95% ellipse"
    axes.add_patch(Ellipse(estimate.state[:2], *size, angle=angle, alpha=0.25, label=label))
axes.set(xlabel="east (m)", ylabel="north (m)")
axes.set_aspect("equal", adjustable="datalim")
axes.legend()
plots.save(figure, Path("docs/route.png"))
