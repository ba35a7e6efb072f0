"""Times the estimator of whichever release is on the path, once for each line of input."""

import json
import sys
import time
from pathlib import Path

from mrkf_ros import Estimator, Measurement, design_filter, load_config

changes, rows = json.loads(Path(sys.argv[1]).read_text())
design = design_filter(load_config("vehicle", changes))
samples = [Measurement(*(tuple(v) if isinstance(v, list) else v for v in row)) for row in rows]
for _ in sys.stdin:
    estimator, start = Estimator(design), time.perf_counter()
    steps = sum(map(len, map(estimator.add, samples)))
    print(1e6 * (time.perf_counter() - start) / steps, flush=True)
