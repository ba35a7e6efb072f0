import argparse
import importlib
import os

SUITES = (
    "estimator",
    "node",
    "memory",
    "replay",
    "design",
    "design_sweep",
    "drives",
    "no_harm",
    "no_wheels",
    "hills",
    "faults",
)
# Every design is timed afresh.
os.environ["MRKF_CACHE"] = ""

parser = argparse.ArgumentParser(prog="make bench ARGS=")
parser.add_argument("suites", nargs="*", help=f"any of {', '.join(SUITES)}; default: all")
for name in parser.parse_args().suites or SUITES:
    if name not in SUITES:
        parser.error(f"{name} is not one of {', '.join(SUITES)}")
    print(f"\n== {name}", flush=True)
    try:
        suite = importlib.import_module(f"benchmarks.{name}")
    except ModuleNotFoundError as error:
        print(f"skipped: {error}")
        continue
    for line in suite.run():
        print(line, flush=True)
