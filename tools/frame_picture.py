"""Draws docs/frame.png: which sensor falls in which slot, and which gain applies."""

from pathlib import Path

import numpy as np

from mrkf_ros import load_config
from mrkf_ros.reports import plots

compass = {"measures": ["heading"], "rate": 2, "offset": 2, "R": 0.01}
changes = {f"sensors.compass.{key}": value for key, value in compass.items()}
config = load_config("vehicle", {**changes, "sensors.names": ["gps", "compass", "wheel", "imu"]})
schedule, steps = config.schedule, range(13)

figure, ((axes,),) = plots.new_figure(1, 1, 2.9)
for row, (slots, samples) in enumerate(zip(schedule.slots, schedule.samples, strict=True)):
    within = (np.arange(samples) - (samples - 1) / 2) / samples
    times = [
        step + offset for step in steps if step % schedule.period in slots for offset in within
    ]
    colour, size = plots.RED if row < 2 else plots.BLUE, 4 if samples > 1 else 9
    axes.plot(np.multiply(times, config.dt), [-row] * len(times), "o", color=colour, ms=size)
for step in steps:
    slot, left = step % schedule.period, (step - 0.5) * config.dt
    axes.axvspan(left, left + config.dt, color="#000000", alpha=0.07 * (step % 2), lw=0)
    axes.text(step * config.dt, 1, str(slot), ha="center", va="center")
    axes.text(step * config.dt, -4.1, f"$L_{slot}$", ha="center", va="center", fontsize=13)
for edge in (-0.5, schedule.period - 0.5):
    axes.axvline(edge * config.dt, color="#000000", lw=1.5)
labels = [f"{sensor.name}, {sensor.rate:g} Hz" for sensor in config.sensors]
axes.set_yticks([1, 0, -1, -2, -3, -4.1], ["slot k", *labels, "gain"])
axes.set(xlabel="time (s)", xlim=(-0.06, 1.25), ylim=(-4.7, 1.6))
axes.set_title(f"One frame of N = {schedule.period} steps, and the start of the next")
axes.grid(visible=False)
plots.save(figure, Path(__file__).parents[1] / "docs/frame.png")
