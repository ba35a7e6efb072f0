"""A program written against the first release. It is released data: never change it."""

import json
import math
import sys

from mrkf_ros import Estimator, Measurement, load_config, load_design

config = load_config(sys.argv[1], {"filter.history": 1.0})
design = load_design(sys.argv[2], config)
estimator = Estimator(design, warn=lambda text: None)
for step in range(1500):
    stamp, angle = step * 100_000_000, step * 0.01
    if step % 5 == 0:
        east, north = 10 * math.sin(angle), 10 * (1 - math.cos(angle))
        fix = (48.1 + north / 111_192, 11.5 + east / 74_481)
        estimator.add(Measurement.fix("gps", stamp, *fix, altitude=0.0, variances=(1.0, 1.0, 4.0)))
    estimator.add(Measurement("wheel", stamp, (1.0, 0.1), None, stamp))
    estimator.add(Measurement("imu", stamp, (0.103,)))
estimator.finish()
last = estimator.latest
result = {
    "states": config.states,
    "gains": design.gains.shape,
    "report": sorted(design.report()),
    "mode": last.mode,
    "counts": estimator.counts,
    "numbers": [*last.state, *last.std, *last.geodetic, estimator.periodic_share],
}
print(json.dumps(result))
