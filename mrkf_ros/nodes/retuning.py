"""Parameter changes on the running node: checked at once, designed in the background."""

import threading
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from rcl_interfaces.msg import SetParametersResult
from rclpy.node import Node
from rclpy.parameter import Parameter

from mrkf_ros.config.building import build_config
from mrkf_ros.config.settings import Config
from mrkf_ros.design.result import Design
from mrkf_ros.design.storage import design_inputs
from mrkf_ros.design.summary import headline
from mrkf_ros.design.worker import DesignProcess
from mrkf_ros.errors import MrkfError
from mrkf_ros.nodes.parameters import current_values, plain_value

# A redesign must not take the CPU from a robot that is driving.
_NICENESS = 10


class Retuning:
    """`update` calls `adopt` with each new design. A design without bands is made at once."""

    def __init__(
        self, node: Node, design: Design, config: Config, adopt: Callable[[Design], None]
    ) -> None:
        self._node, self._design, self._adopt = node, design, adopt
        # The running filter keeps its states, whatever the model would decide for other rates.
        self._decided = config.model.decided(design_inputs(design.config))
        self._config = self._built(dict(config.values))
        self._in_effect = self._requested = current_values(node, config)
        self._job = None if self.has_gains else _Job(self._config, niceness=0)
        self.failure, self._is_changed = "", False
        node.add_on_set_parameters_callback(self._check)

    @property
    def status(self) -> str:
        """The state of the design, for diagnostics."""
        if self._job:
            return "redesigning"
        return f"redesign failed: {self.failure}" if self.failure else "ready"

    @property
    def has_gains(self) -> bool:
        """Whether the first design is done."""
        return bool(self._design.bands)

    def headline(self) -> str:
        """Return the design in effect, in one line."""
        return headline(self._design)

    def impose(self, settings: dict[str, Any]) -> None:
        """Set parameters that must hold at once. Until their gains are ready, none are applied."""
        try:
            config = self._built({**self._values(), **settings})
        except MrkfError as error:
            self._node.get_logger().warning(f"{', '.join(settings)} cannot be set. {error}")
            return
        has_gains = design_inputs(config) == design_inputs(self._config)
        if has_gains:
            self._adopt(replace(self._design, config=config))
        elif config.model.ground:  # A linear model's filter cannot run without a band.
            self._adopt(Design(config, ()))
        self._node.set_parameters_atomically([Parameter(k, value=v) for k, v in settings.items()])

    def cancel(self) -> None:
        """Drop the design that is under way."""
        if self._job:
            self._job.cancel()
            self._job = None

    def _check(self, parameters: list[Parameter]) -> SetParametersResult:
        changes = {p.name: plain_value(p) for p in parameters if p.name in self._config.values}
        try:
            if unset := [name for name, value in changes.items() if value is None]:
                raise MrkfError(f'{unset[0]} cannot be removed. Set it to "" for its default.')
            _check_shapes(self._config, self._built({**self._values(), **changes}))
        except MrkfError as error:
            return SetParametersResult(successful=False, reason=str(error))
        # The values are stored only after this returns, and Humble has no callback for that.
        self._is_changed = True
        return SetParametersResult(successful=True)

    def _values(self) -> dict[str, Any]:
        return current_values(self._node, self._config)

    def _built(self, values: dict[str, Any]) -> Config:
        return build_config({**values, **self._decided})

    def update(self) -> None:
        """Start a design if the parameters have changed, and adopt one that is done."""
        is_changed, self._is_changed = self._is_changed, False
        if is_changed and (values := self._values()) != self._requested:
            self._requested = values
            self.cancel()
            config = self._built(values)
            if self.has_gains and design_inputs(config) == design_inputs(self._config):
                self._succeed(config, replace(self._design, config=config))
            else:
                self._job = _Job(config, niceness=_NICENESS * self.has_gains)
        elif self._job and (result := self._job.result) is not None:
            config, self._job = self._job.config, None
            if isinstance(result, Design):
                self._succeed(config, result)
            else:
                self._fail(result)

    def _succeed(self, config: Config, design: Design) -> None:
        self._adopt(design)
        was_ready, self._config, self._design = self.has_gains, config, design
        self._in_effect, self.failure = self._requested, ""
        if was_ready:
            self._node.get_logger().info(f"Retuned: {self.headline()}")

    def _fail(self, reason: str) -> None:
        changed = [
            name for name, value in self._in_effect.items() if self._requested[name] != value
        ]
        if not self.has_gains:
            if not changed:
                raise MrkfError(reason)
            self._job = _Job(self._config, niceness=0)
        self.failure, self._requested = reason, self._in_effect
        self._adopt(self._design)
        self._node.set_parameters_atomically(
            [Parameter(name, value=self._in_effect[name]) for name in changed]
        )
        self._node.get_logger().error(
            f"The redesign failed, so the old gains stay and {', '.join(changed)} went back. "
            f"{reason}"
        )


class _Job:
    """A design process, and a thread that waits for it. `result` becomes a design or a reason."""

    def __init__(self, config: Config, *, niceness: int) -> None:
        self.config = config
        self.result: Design | str | None = None
        self._process: DesignProcess | None = None
        self._cancelled = False
        self._lock = threading.Lock()
        threading.Thread(target=self._work, args=(niceness,), daemon=True).start()

    def cancel(self) -> None:
        with self._lock:
            self._cancelled = True
            if self._process:
                self._process.cancel()

    def _work(self, niceness: int) -> None:
        try:
            with self._lock:
                if self._cancelled:
                    return
                self._process = DesignProcess(self.config, niceness=niceness)
            self.result = self._process.result()
        except (MrkfError, OSError) as error:
            self.result = str(error)


def _check_shapes(old: Config, new: Config) -> None:
    before, after = ({s.key: s.quantities for s in config.sources} for config in (old, new))
    for key in {**before, **after}:
        if before.get(key) != after.get(key):
            name = "model.B" if key == "input" else f"{key}.C"
            raise MrkfError(
                f"This {name} would need other message fields. Restart the node with it."
            )
