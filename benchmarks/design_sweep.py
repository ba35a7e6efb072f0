"""Random ordinary vehicles. None may fail to design, and none should be slow."""

import subprocess
import time

import numpy as np
from support.outages import measured_outlook

from benchmarks.common import MRKF
from mrkf_ros import MrkfError, design_filter, load_config

KINDS = {
    "wheel": {"measures": ["speed"]},
    "turning": {"measures": ["speed", "yaw_rate"]},
    "imu": {"measures": ["gyro"]},
    "compass": {"measures": ["heading"]},
    "doppler": {"measures": ["velocity"]},
    "rear": {"measures": ["position"], "lever_arm": [-1.0, 0.0]},
}
# The least and the largest standard deviation of each kind.
NOISE = {
    "position": (0.01, 30),
    "speed": (0.01, 0.3),
    "yaw_rate": (0.01, 0.1),
    "gyro": (0.001, 0.03),
    "heading": (0.005, 0.3),
    "velocity": (0.02, 0.5),
}
MODEL = {
    "gps_bias_time": (5, 1000),
    "position_noise": (0.02, 0.3),
    "heading_noise": (0.001, 0.02),
    "gyro_bias_std": (0.001, 0.02),
    "gyro_bias_time": (100, 1e5),
}


def vehicle(seed, *, one_band):
    """Returns changes to the shipped config. Odd seeds also vary what `mrkf inspect` fits."""
    rng = np.random.default_rng(seed)

    def between(low, high):
        return float(np.exp(rng.uniform(np.log(low), np.log(high))))

    names = [
        "gps",
        *(name for name in KINDS if rng.random() < (0.7 if name in ("wheel", "imu") else 0.2)),
    ]
    arm = [[0.0, 0.0], [0.7, 0.0], [0.5, -0.4]][rng.integers(3)]
    sensors = {"gps": {"measures": ["position"], "lever_arm": arm}, **KINDS}
    changes = {
        "dt": float(rng.choice([0.005, 0.01, 0.02, 0.025, 0.05, 0.1, 0.2, 0.5, 1])),
        "sensors.names": names,
    }
    for name in names:
        rates = [1, 2, 5, 10, 20] if name in ("gps", "rear", "doppler") else [1, 10, 30, 50, 100]
        R = [between(*NOISE[kind]) ** 2 for kind in sensors[name]["measures"]]
        own = {**sensors[name], "rate": float(rng.choice(rates)), "R": R}
        changes |= {f"sensors.{name}.{key}": value for key, value in own.items()}
    if seed % 2:
        changes |= {f"model.{name}": between(*limits) for name, limits in MODEL.items()}
        changes["model.gps_bias_share"] = float(rng.choice([0.3, 0.9, 0.98]))
    if one_band:
        speed = 0.5 * 1.5 ** int(rng.integers(11))
        changes |= {"model.min_speed": speed, "model.max_speed": 1.4 * speed}
    return changes


def command(*words):
    start = time.perf_counter()
    subprocess.run([*MRKF, "design", *words], check=True, capture_output=True)
    return time.perf_counter() - start


def run():
    changes = ("dt:=0.1", "dt:=0.02", "dt:=0.005", "sensors.gps.lever_arm:=[0.5, 0.3]")
    for change in (*changes, "design.pole_radius:=0.9985", "design.l2_gain:=53"):
        yield f"mrkf design vehicle -p {change}: {command('vehicle', '-p', change):.1f} s"
    made = design_filter(load_config("vehicle", {"model.latency_std": 0}))
    for row in made.report()["outlook"]:
        promised = [row["position"], row["heading"], *row["drift"].values()]
        ratios = np.divide(measured_outlook(made, row["speed"], range(20), 300), promised)
        yield f"at {row['speed']:.2g} m/s, measured over promised: {ratios.round(2)}"
    failures, seconds = [], []
    for seed in range(200):
        start = time.perf_counter()
        try:
            design_filter(load_config("vehicle", vehicle(seed, one_band=False)))
        except MrkfError as error:
            failures.append(f"seed {seed}: {error}")
        seconds.append(time.perf_counter() - start)
    times = f"{np.median(seconds):.1f} s at the median, {max(seconds):.0f} s at most"
    yield f"{len(failures)} of 200 fail; {times}"
    yield from failures
