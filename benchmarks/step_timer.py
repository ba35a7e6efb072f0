"""Times the estimator of whichever release is on the path: a part of a drive for each line."""

import json
import sys
import time
from pathlib import Path

from mrkf_ros import Estimator, Measurement, design_filter, load_config

config, changes, parts = json.loads(Path(sys.argv[1]).read_text())
design = design_filter(load_config(config, changes))
parts = [
    [Measurement(*(tuple(v) if isinstance(v, list) else v for v in row)) for row in rows]
    for rows in parts
]
for line in sys.stdin:
    if not int(line):
        estimator = Estimator(design)
    start = time.perf_counter()
    steps = sum(map(len, map(estimator.add, parts[int(line)])))
    print(time.perf_counter() - start, steps, flush=True)
