"""A design's certificate, for people."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from mrkf_ros.design.result import Design, analyses
from mrkf_ros.lmi.worst_case import RobustCertificate
from mrkf_ros.sensors.sensor import Sensor

_METHODS = {
    "kalman": "the Kalman gains, from the covariance LMI",
    "lmi": "the gains of the paper's constrained LMIs",
    "refined": "the constrained LMIs' gains, refined",
    "robust": "the gains of the LMIs at each corner of A",
    "robust refined": "gains for each corner of A, refined against the worst case",
}
_IF_A_VARIES = (
    "The worst is of an A that stays constant, found by a search of the hull. The last column is\n"
    "a proved bound, which also covers an A that varies in time, however fast."
)
_IF_A_IS_CONSTANT = (
    "The worst is found by a search of the hull. Stability is proved for any A in it that stays\n"
    "constant. An A that varies in time is not covered: the corners share no Lyapunov function."
)
_NOMINAL_OUTSIDE = (
    "model.A is not between the corners, so the worst case does not include it. If it can be the\n"
    "true A, add it to model.A_corners."
)
_OF_THE_INPUT = (
    "These figures are for u = 0. With the wrong A, an input adds a bias in proportion to it, and\n"
    "the squares of bias and RMSE add. The published covariance includes it, for any u."
)
_OF_THE_OUTLOOK = (
    "RMS errors once the filter has settled, on a straight road, if the config's noise and\n"
    "latency are right. Drift is the metres by which the error grows without the receivers."
)
_IN_A_BAND = (
    "Proved in each band: the linearised error decays, however speed and yaw rate vary within\n"
    "its envelope, and however the designed and the computed gains take turns. With no lever arm,\n"
    "reversing mirrors these bands."
)
_BESIDE = {
    "vy": "The bands hold up to a lateral speed of a tenth of their least speed.",
    "pitch": "The tilt and the planar motion are each proved with the other taken as known.",
}
_OF_THE_DRIFT = (
    "RMS drift of dead reckoning on a straight road, if the config's noise is right. A stop\n"
    "shows the gyro's bias; until the first, it is as large as model.gyro_bias_std."
)
_WITHOUT_POSITION = (
    "Proved: the errors of the states below decay, at any speed and yaw rate, and however the\n"
    "designed and the computed gains take turns. No sensor shows the rest of the pose, so its\n"
    "error grows. Off schedule and at a standstill, the gain is computed."
)
_NOT_COVERED = (
    "Not covered: large heading errors, missed or mistimed samples, changes of the learned\n"
    "latency, and noise unlike the config's. Outside the envelopes, at a standstill and off\n"
    "schedule, the gain is computed. mrkf replay reports the share of a drive that is proved."
)


def table(header: Sequence[str], rows: Sequence[Sequence[Any]]) -> str:
    """Lay out rows in columns, with numbers to four digits."""
    cells = [[f"{c:.4g}" if isinstance(c, float) else str(c) for c in r] for r in (header, *rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in cells)


def headline(design: Design) -> str:
    """Return the main facts in one line, for a log."""
    certificate = design.typical.certificate
    radius = max(band.certificate.spectral_radius for band in design.bands)
    title, rmse = "predicted", certificate.rmse(filtered=True)
    if isinstance(certificate, RobustCertificate):
        title, rmse = "worst", certificate.worst_case.figures()["filtered_rmse"]
    bands = f", {len(design.bands)} bands of speed" if design.typical.envelope else ""
    return f"N = {design.period}{bands}, spectral radius {radius:.5g}, {title} RMSE " + ", ".join(
        f"{state} {value:.3g}" for state, value in list(rmse.items())[:3]
    )


def summary(design: Design) -> str:
    """Return the schedule, the certificate and the first gains."""
    config = design.config
    report = design.typical.report(config.dt) | analyses(design)
    schedule = [
        (sensor.name, _slots(design, sensor, slots))
        for sensor, slots in zip(config.sensors, config.schedule.slots, strict=True)
    ]
    sections = [
        f"A frame of N = {design.period} step{'s' * (design.period > 1)} of {config.dt:g} s, "
        f"with {_METHODS[report['method']]}.",
        "\n".join([table(("sensor", "slots"), schedule), *config.schedule.notes]),
    ]
    if envelope := design.typical.envelope:
        sections[:0] = [_outlook(report["outlook"]), _OF_THE_OUTLOOK]
        sections += [_bands(design), "\n".join([_IN_A_BAND, _across(design), _NOT_COVERED])]
        sections += [text for state, text in _BESIDE.items() if state in config.indices]
        sections += [design.caveat] * bool(design.caveat)
        sections.append("At {:.3g} to {:.3g} m/s:".format(*envelope.speeds))
    elif config.model.ground:
        sections[:0] = [_drift(report["outlook"]), _OF_THE_DRIFT]
        sections.append(_WITHOUT_POSITION)
    sections.append(_certificate(report))
    rmse = [(s, report["predicted_rmse"][s], report["filtered_rmse"][s]) for s in report["states"]]
    sections.append(table(("state", "RMSE of x(k|k-1)", "RMSE of x(k|k), as published"), rmse))
    if "robust" in report:
        sections += _robust(report)
    if worth := report["sensor_worth"]:
        sections.append(_worth(worth, report["states"][: 4 if config.model.ground else None]))
    if not config.model.ground:
        L_0 = np.array2string(design.gains[0], precision=4, suppress_small=True, prefix="L_0 = ")
        sections.append(f"L_0 = {L_0}\n--json prints the gain L_k of every slot k.")
    return "\n\n".join(sections)


def _slots(design: Design, sensor: Sensor, slots: Sequence[int]) -> str:
    text = ", ".join(map(str, sorted(slots)[:12]))
    if len(slots) == design.period:
        text = "all"
    elif len(slots) > 12:
        text += f", … ({len(slots)} in all)"
    if sensor.pattern:
        text += f" (repeats every {sensor.pattern.cycle * design.config.dt:g} s)"
    return text


def _certificate(report: dict[str, Any]) -> str:
    seen = report["observability"]
    unseen = f"; unseen but decaying: {', '.join(seen['unobserved'])}" if seen["unobserved"] else ""
    bound, before = report["trace_bound"], ", before refinement" * ("refined" in report["method"])
    rows = [
        ("spectral radius", f"{report['spectral_radius']:.5g} a step"),
        ("settling time", f"{report['settling_time']:.3g} s to 2%"),
        ("trace", f"{report['trace']:.4g}, summed over the frame"),
        ("trace bound", f"{bound:.4g}{before}" if bound else "none"),
        ("l2 gain", f"{report['l2_gain']:.5g}"),
        ("observability", f"rank {seen['rank']} of {len(report['states'])}{unseen}"),
        *(
            (c["parameter"], f"asked {c['asked']:g}, achieved {c['achieved']:.5g}")
            for c in report["constraints"]
        ),
    ]
    return table(("certificate", "stable" + ", at the nominal A" * ("robust" in report)), rows)


def _robust(report: dict[str, Any]) -> list[str]:
    robust, states = report["robust"], report["states"]
    columns = {
        "nominal A": report,
        "worst A": robust["worst"],
        "worst A, Kalman gains": robust["kalman_worst"],
        "varying A": robust["varying"],
    }
    columns = {title: figures for title, figures in columns.items() if figures}
    rows = [(state, *(own["filtered_rmse"][state] for own in columns.values())) for state in states]
    rows.append(("trace of x(k|k-1)", *(own["trace"] for own in columns.values())))
    if report["weighted_trace"] != report["trace"]:
        rows.append(("with design.weights", *(own["weighted_trace"] for own in columns.values())))
    sections = [
        table(("RMSE of x(k|k)", *columns), rows),
        _IF_A_VARIES if robust["covers_varying_A"] else _IF_A_IS_CONSTANT,
    ]
    sections += [_NOMINAL_OUTSIDE] * (not robust["holds_nominal_A"])
    if biases := robust["input_bias"]:
        names = ["u"] if len(biases) == 1 else [f"u[{index}]" for index in range(len(biases))]
        header = ("worst bias", *(f"at a steady {name} of 1" for name in names))
        rows = [(state, *(bias[state] for bias in biases)) for state in states]
        sections += [_OF_THE_INPUT, table(header, rows)]
    return sections


def _worth(rows: list[dict[str, Any]], states: list[str]) -> str:
    labels = [f"without {row['without']}" if row["without"] else "all sensors" for row in rows]
    cells = [
        (label, *(row["filtered_rmse"][state] for state in states))
        for label, row in zip(labels, rows, strict=True)
        if row["filtered_rmse"]
    ]
    lost = [
        f"{label}: the model is undetectable. Nothing bounds the error of "
        f"{', '.join(row['undetectable']) or 'some state'}."
        for label, row in zip(labels, rows, strict=True)
        if not row["filtered_rmse"]
    ]
    title = (
        "What each sensor is worth, as the RMSE of x(k|k) with Kalman gains and the nominal model:"
    )
    return "\n".join([title, table(("", *states), cells), *lost])


def _outlook(rows: list[dict[str, Any]]) -> str:
    header = (
        "speed m/s",
        "position m",
        "heading °",
        *(f"drift in {t} s" for t in rows[0]["drift"]),
    )
    figures = (
        (row["speed"], row["position"], math.degrees(row["heading"]), *row["drift"].values())
        for row in rows
    )
    return table(header, [[float(f"{value:.2g}") for value in row] for row in figures])


def _drift(rows: list[dict[str, Any]]) -> str:
    header = ("speed m/s", "after a stop", *(f"drift in {t} s" for t in rows[0]["drift"]))
    cells = [
        [f"{row['speed']:g}", "yes" if row["after_stop"] else "no"]
        + [
            f"{metres:.3g} m, {math.degrees(row['heading_drift'][seconds]):.3g}°"
            for seconds, metres in row["drift"].items()
        ]
        for row in rows
    ]
    return table(header, cells)


def _bands(design: Design) -> str:
    header = ("speed m/s", "yaw rate", "scale", "radius", "RMSE along m", "cross m", "heading rad")
    bands = {b.envelope.speeds: (b, b.envelope) for b in design.all_bands if b.envelope}
    rows = [
        (
            "{:.3g} to {:.3g}".format(*speeds),
            f"±{envelope.yaw_rate:g} rad/s",
            "unproved" if envelope.X is None else f"±{envelope.wheel_scale:.0%}",
            f"{band.certificate.spectral_radius:.5f}",
            *list(band.certificate.rmse(filtered=True).values())[:3],
        )
        for speeds, (band, envelope) in sorted(bands.items())
    ]
    return table(header, rows)


def _across(design: Design) -> str:
    if (proof := design.further and design.further.switching) is None:
        hint = " Narrow model.min_speed to max_speed for that." * (len(design.bands) > 1)
        return f"Not proved: switches between bands.{hint}"
    return (
        f"Proved across the bands from {proof.knots[0]:.2g} to {proof.knots[-1]:.2g} m/s: it also "
        f"decays on a straight road, with any switches,\nat up to {proof.acceleration:g} m/s². "
        "Switches in a turn, at other speeds or under harder acceleration are not covered."
    )
