"""Measure the error over many simulated runs, beside the predicted error; or write a bag."""

import argparse
import json
import math
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from mrkf_ros.cli.common import (
    add_config,
    config_files,
    config_of,
    design_of,
    positive_integer,
    progress,
)
from mrkf_ros.config.settings import Config
from mrkf_ros.design.result import Design
from mrkf_ros.design.summary import table
from mrkf_ros.errors import MrkfError
from mrkf_ros.files import refuse_to_overwrite
from mrkf_ros.lmi.worst_case import RobustCertificate
from mrkf_ros.models.model import Forcing
from mrkf_ros.reports import plots
from mrkf_ros.simulation.limits import check_bag_size, check_linear_size, check_route_size
from mrkf_ros.simulation.monte_carlo import Run, linear_trials, route_trials
from mrkf_ros.simulation.sample_bag import write_sample_bag
from mrkf_ros.simulation.uncertain import HullTrials, hull_trials

# The pose and the rates, with the wheels' and the gyro's errors.
_PLOTTED_STATES = 8
# The ticks of an axis overflow near the largest float.
_LARGEST_PLOTTED = 1e300
# Steps, by default. Fewer may end before a slow model has started up.
_FEWEST_IN_A_BAG = 1800


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_config(parser)
    parser.add_argument("--runs", type=positive_integer, help="default: 500; vehicle: 20")
    parser.add_argument(
        "--steps", type=positive_integer, help="default: 200; vehicle: 180 s; bag: 1800 or more"
    )
    parser.add_argument(
        "--discard", type=int, help="first steps left out; default: 50; vehicle: 15 s"
    )
    parser.add_argument("--seed", type=int, help="default: simulator.seed")
    parser.add_argument("--plot", type=Path, help="draw the first run into this .png, .svg or .pdf")
    parser.add_argument("--json", action="store_true", help="print JSON")
    parser.add_argument(
        "-o",
        "--output",
        type=Path,
        help="write one run's sensor messages instead, to this .mcap, .db3 or bag folder",
    )


def run(options: argparse.Namespace) -> None:
    plots.check_plot_name(options.plot)
    config = config_of(options)
    seed = config["simulator.seed"] if options.seed is None else options.seed
    # With a forcing, the error's own recursion runs all trials at once.
    forcing = config.model.forcing()
    usual = (500, 200, 50) if forcing else (20, round(180 / config.dt), round(15 / config.dt))
    runs, steps = options.runs or usual[0], options.steps or max(1, usual[1])
    discard = min(usual[2], steps // 4) if options.discard is None else options.discard
    if seed < 0:
        raise MrkfError(f"--seed is {seed}. Give 0 or more.")
    if options.output:
        asked = options.steps or math.ceil(config["simulator.duration"] / config.dt - 1e-9)
        _write_bag(options, config, asked or max(steps, _FEWEST_IN_A_BAG), seed)
        return
    if not 0 <= discard < steps:
        raise MrkfError(f"--discard must be from 0 to {steps - 1}.")
    if config["simulator.dropouts"] > 0.99 and not forcing:
        raise MrkfError("simulator.dropouts leaves almost no samples. Lower it.")
    (check_linear_size if forcing else check_route_size)(config, runs, steps)
    design = design_of(config)
    certificate = design.typical.certificate
    if forcing and isinstance(certificate, RobustCertificate):
        counted = progress(range(steps), "steps")
        trials = hull_trials(certificate, forcing, config.dt, runs, counted, discard, seed)
        (result, text), example = _over_the_hull(certificate, trials), trials.example
        if discard < (settling := math.ceil(certificate.settling_steps)):
            text += (
                f"\n\nThe bound is for the steady state, which takes {settling} steps. To compare "
                f"closely, use --discard {settling} --steps {5 * settling}."
            )
    elif forcing:
        result, text, example = _errors(design, forcing, runs, steps, discard, seed)
    else:
        result, text, example = _routes(design, runs, steps, discard, seed)
    if options.plot:
        if not np.abs(example.truth).max() < _LARGEST_PLOTTED:
            raise MrkfError("The state grows too large to draw. Lower --steps, or drop --plot.")
        plots.save(
            plots.run_figure(example, config.states[: None if forcing else _PLOTTED_STATES]),
            options.plot,
        )
    heading = f"{runs} run{'s' * (runs > 1)}, steps {discard + 1} to {steps}, seed {seed}"
    print(json.dumps({"runs": runs, **result}) if options.json else f"{heading}\n\n{text}")


def _write_bag(options: argparse.Namespace, config: Config, steps: int, seed: int) -> None:
    if options.runs or options.plot or options.json or options.discard is not None:
        raise MrkfError(
            "--output writes one run and measures nothing. Drop --runs, --discard, --plot and "
            "--json, or drop --output."
        )
    check_bag_size(config, steps, "--steps" if options.steps else "simulator.duration, in steps,")
    refuse_to_overwrite([options.output], config_files(options, config))
    counts = write_sample_bag(options.output, config, progress(range(steps), "steps"), seed)
    print(f"Wrote {steps * config.dt:g} s to {options.output}, with seed {seed}.\n")
    print(table(("topic", "messages"), [(topic, str(n)) for topic, n in counts.items()]))


def _errors(
    design: Design, forcing: Forcing, runs: int, steps: int, discard: int, seed: int
) -> tuple[dict[str, Any], str, Run]:
    trials = linear_trials(design, forcing, runs, progress(range(steps), "steps"), discard, seed)
    certificate, states = design.typical.certificate, design.config.states
    result, texts = {}, []
    for title, key, each in (
        ("x(k|k-1)", "", trials.predicted),
        ("x(k|k)", "filtered_", trials.filtered),
    ):
        bounds = certificate.rmse(filtered=bool(key))
        means = dict(zip(states, each.mean(axis=0).tolist(), strict=True))
        result.update({f"{key}rmse": means, f"{key}bound": bounds})
        ranges = np.percentile(each, [2.5, 97.5], axis=0).T
        rows = [
            (state, means[state], f"{low:.3g} to {high:.3g}", bounds[state])
            for state, (low, high) in zip(states, ranges, strict=True)
        ]
        texts.append(table((title, "mean RMSE", "95% of runs", "predicted"), rows))
    return result, "\n\n".join(texts), trials.example


def _over_the_hull(
    certificate: RobustCertificate, trials: HullTrials
) -> tuple[dict[str, Any], str]:
    """The bound with an input adds the square of the largest error that it forced in any run."""
    states, worst = certificate.system.states, certificate.worst_case.figures()
    corners = [trials.corner == index for index in range(trials.corner.max() + 1)]
    result: dict[str, Any] = {}
    texts = ["Each run has its own true A: half at the corners, and half inside the hull."]
    for index, (title, key) in enumerate((("x(k|k-1)", ""), ("x(k|k)", "filtered_"))):
        stated = np.array(list(worst[f"{key or 'predicted_'}rmse"].values()))
        parts = [("noise_", "from the noise alone", trials.of_noise[index], stated)]
        bound = np.sqrt(stated**2 + trials.forced[index].max(axis=0))
        parts.append(("", "with simulator.x0 and u", trials.total[index], bound))
        for prefix, cause, squares, bound in parts:
            figures = {
                "rmse": np.sqrt(squares).mean(axis=0),
                "worst_rmse": np.sqrt(np.max([squares[at].mean(axis=0) for at in corners], axis=0)),
                "bound": bound,
            }
            for name, values in figures.items():
                result[f"{prefix}{key}{name}"] = dict(zip(states, values.tolist(), strict=True))
            if prefix or trials.forced.any():
                header = (f"{title}, {cause}", "mean RMSE", "at the worst corner", "bound")
                texts.append(table(header, list(zip(states, *figures.values(), strict=True))))
    return result, "\n\n".join(texts)


def _routes(
    design: Design, runs: int, steps: int, discard: int, seed: int
) -> tuple[dict[str, Any], str, Run]:
    trials = route_trials(design, progress(range(seed, seed + runs), "routes"), steps, discard)
    states = design.config.states
    result = {
        "rmse": dict(zip(states, trials.rmse.tolist(), strict=True)),
        "stated_rmse": dict(zip(states, trials.stated_rmse.tolist(), strict=True)),
        "position_rmse": trials.position_rmse,
        "full_ekf_position_rmse": trials.full_rmse,
        "coverage": trials.coverage,
        "periodic_share": trials.periodic_share,
        "overall_periodic_share": trials.overall_share,
        "faults": [{"seed": number, **asdict(fault)} for number, fault in trials.faults],
    }
    rows = list(zip(states, trials.rmse.tolist(), trials.stated_rmse.tolist(), strict=True))
    text = (
        f"{table(('state', 'RMSE', 'stated'), rows)}\n\n"
        f"position RMSE {trials.position_rmse:.3f} m; a full EKF gives {trials.full_rmse:.3f} m\n"
        f"the 95% position ellipse holds the truth {trials.coverage:.1%} of the time\n"
        f"{trials.periodic_share:.1%} of moving steps after start-up use the designed gains "
        f"({trials.overall_share:.1%} over the whole drive)"
    )
    for number, fault in trials.faults:
        span = f"from {fault.start:.0f} to {fault.end:.0f} s"
        text += f"\nseed {number}: {fault.sensor}, {span}: {fault.text}."
    return result, text, trials.example
