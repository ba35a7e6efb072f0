"""Takes an excluded channel back once it has proved sound."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from mrkf_ros.config.settings import Config
from mrkf_ros.faults import constants as c
from mrkf_ros.faults.hypothesis import Hypotheses, Hypothesis
from mrkf_ros.models.fault_model import Case, FaultModel, Support
from mrkf_ros.models.plant import Input
from mrkf_ros.sensors.faults import Evidence, Verdict
from mrkf_ros.sensors.readings import Readings


class Trial(NamedTuple):
    """A hypothesis that uses an excluded rate again, and the evidence since it began."""

    hypothesis: Hypothesis
    since: float
    evidence: Evidence = Evidence()
    # The seconds and the metres since the rate's readings have amounted to a test.
    seconds: float = 0.0
    travel: float = 0.0


class Readmission:
    """A tested channel returns when it agrees. A rate returns when a trial of it survives."""

    def __init__(self, config: Config, hypotheses: Hypotheses, model: FaultModel[Any]) -> None:
        self._hypotheses, self._model, self._dt = hypotheses, model, config.dt
        self._positions = config.positions
        self._longest: float = config["filter.longest_fault"]

    def step(
        self,
        main: Hypothesis,
        trials: Mapping[int, Trial],
        readings: Readings,
        u: Input,
        verdicts: dict[int, Verdict],
    ) -> tuple[Hypothesis, dict[int, Trial]]:
        """Return the main hypothesis and the trials. `verdicts` gains the episodes that end."""
        run, going_on = self._hypotheses, {}
        for channel, exclusion in main.excluded.items():
            if channel in run.tested:
                # The receiver that bore the estimate out may have fallen silent since.
                is_alone = channel in self._positions and not self._model.is_tested(main.prior)
                if exclusion.is_over or (
                    is_alone and readings.time - exclusion.since > self._longest
                ):
                    if exclusion.is_episode:
                        verdicts[channel] = run.verdict(channel, exclusion, exclusion.offset.until)
                    return main.including([channel]), {}
                continue
            trial = trials.get(channel)
            trial = trial and self._continued(trial, main, channel, readings, u)
            if trial and trial.seconds > c.CALM / 2 and trial.travel > self._model.reach / 2:
                if self._model.support(Case(trial.evidence), main.prior, channel) == Support.NONE:
                    verdicts[channel] = run.verdict(channel, exclusion, trial.since)
                    return trial.hypothesis, {}
                trial = trial if trial.seconds < c.LOOK_BACK else None
            going_on[channel] = trial or Trial(main.including([channel]), readings.time)
        return main, going_on

    def _continued(
        self, trial: Trial, main: Hypothesis, rate: int, readings: Readings, u: Input
    ) -> Trial | None:
        """Return the trial one step on, unless that refutes it."""
        model, hypothesis = self._model, self._hypotheses.step(trial.hypothesis, readings, u)
        overall = main.excluded[rate].evidence
        evidence = trial.evidence.after(overall.last, overall.last_true, self._dt)
        if hypothesis.alarms:
            return None
        is_test = evidence.amount > model.profiles[rate].proof and model.is_tested(main.prior)
        seconds = self._dt * is_test
        travel = trial.travel + seconds * model.speed(hypothesis.prior)
        return Trial(hypothesis, trial.since, evidence, trial.seconds + seconds, travel)
