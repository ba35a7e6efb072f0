"""Starts real executables, and talks to them over DDS."""

import importlib.util
import os
import shutil
import signal
import subprocess
import sys
import time
from itertools import count

import pytest
import rclpy
import yaml
from diagnostic_msgs.msg import DiagnosticArray
from rcl_interfaces.srv import GetParameters, SetParametersAtomically
from rclpy.executors import SingleThreadedExecutor
from rclpy.parameter import Parameter, parameter_value_to_python
from rclpy.qos import QoSProfile, ReliabilityPolicy
from rclpy.signals import SignalHandlerOptions
from rosgraph_msgs.msg import Clock
from std_msgs.msg import Float64

from mrkf_ros import load_config
from mrkf_ros.nodes import flow_control
from mrkf_ros.nodes.message_types import find_message_class
from mrkf_ros.recordings.messages import encode, usual_type
from support.common import NS, ROOT, flags

needs_launch = pytest.mark.skipif(
    not (importlib.util.find_spec("launch_ros") and shutil.which("ros2")),
    reason="launch_ros is not installed",
)
_numbers = count()
_GATES = {"car": {"C": "0 1 0"}, "vehicle": {"measures": ["yaw_rate"]}}


def stamp(message):
    return time_of(message.header.stamp)


def time_of(moment):
    return moment.sec * NS + moment.nanosec


def _with_gate(config, changes):
    names = [*changes.get("sensors.names", load_config(config)["sensors.names"]), "gate"]
    gate = {"type": "std_msgs/msg/Float64", "rate": 1, "R": 1, **_GATES[config]}
    settings = {f"sensors.gate.{key}": value for key, value in gate.items()}
    return {**changes, **settings, "sensors.names": names}


class Process:
    def __init__(self, words, log):
        self._log = log
        path = os.pathsep.join(filter(None, [str(ROOT), os.environ.get("PYTHONPATH")]))
        with log.open("w") as file:
            environment = {**os.environ, "PYTHONPATH": path, "ROS_LOG_DIR": str(log.parent)}
            self.popen = subprocess.Popen(
                [sys.executable, *map(str, words)],
                stdout=file,
                stderr=file,
                env=environment,
                cwd=log.parent,
            )

    @property
    def log(self):
        return self._log.read_text()

    @property
    def running(self):
        return self.popen.poll() is None

    def stop(self, number=signal.SIGINT):
        self.popen.send_signal(number)
        return self.popen.wait(30)


class Ros:
    """A probe node. It and all that it starts share a fresh namespace."""

    def __init__(self, folder):
        self._folder, self._processes, self._clients = folder, [], {}
        self.namespace = f"/test_{os.getpid()}_{next(_numbers)}"
        self.simulated_time = 0
        self._context = rclpy.Context()
        rclpy.init(args=[], context=self._context, signal_handler_options=SignalHandlerOptions.NO)
        self.node = rclpy.create_node("probe", namespace=self.namespace, context=self._context)
        self._executor = SingleThreadedExecutor(context=self._context)
        self._executor.add_node(self.node)

    def close(self):
        for process in self._processes:
            try:
                process.stop()
            except subprocess.TimeoutExpired:
                process.popen.kill()
            print(process.log)
        self._executor.shutdown()
        self.node.destroy_node()
        self._context.shutdown()

    def run(self, *words):
        self._processes.append(Process(words, self._folder / f"{len(self._processes)}.log"))
        return self._processes[-1]

    def start(self, module, config, changes=None, *more, script=None):
        arguments = [
            "--params-file",
            config,
            *flags(changes or {}),
            "-r",
            f"__ns:={self.namespace}",
        ]
        program = [script] if script else ["-m", f"mrkf_ros.nodes.{module}"]
        return self.run(*program, "--ros-args", *arguments, *more)

    def fusion(self, config, changes=None, *more, script=None):
        process = self.start("fusion", config, changes, *more, script=script)
        self.wait(lambda: "Ready" in process.log or not process.running)
        assert process.running, process.log
        # Discovery can lag by seconds. A status shows that the node knows of our subscriptions.
        newest = self.diagnostics()
        self.wait(lambda: newest("filter"))
        return process

    def simulation(self, config, changes, saved_design=None):
        """Starts both nodes, and lets the simulator begin once each knows of our subscriptions.

        The simulator waits for a subscriber on each of its topics, so it gets one more to wait on.
        """
        fusion = self.fusion(config, {**(saved_design or {}), **changes})
        simulator = self.start("simulator", config, _with_gate(config, changes))
        self._open_gate(simulator)
        return fusion, simulator

    def launch(self, name, *arguments):
        words = ["launch", ROOT / f"launch/{name}.launch.py", f"namespace:={self.namespace}"]
        return self.run(shutil.which("ros2"), *words, *arguments)

    def launched_simulation(self, name, *arguments):
        """The same wait as in `simulation`, for a launch file."""
        path = self._folder / "gated.yaml"
        gate = {"/**/simulator_node": {"ros__parameters": _with_gate(name, {})}}
        path.write_text((ROOT / f"config/{name}.yaml").read_text() + yaml.safe_dump(gate))
        launch, newest = self.launch(name, f"config:={path}", *arguments), self.diagnostics()
        self.wait(lambda: newest("filter") or not launch.running)
        self._open_gate(launch)
        return launch

    def _open_gate(self, process):
        self.wait(lambda: "Waiting" in process.log or not process.running)
        # A node learns of our subscriptions in the order in which they were made.
        self.collect(Float64, "gate")

    def play(self, recording, *words):
        return self.run(
            "-m",
            "mrkf_ros.cli",
            "play",
            recording,
            *words,
            "--ros-args",
            "-r",
            f"__ns:={self.namespace}",
        )

    def wait(self, condition, each=None, seconds=90):
        """Spins until the condition holds, calling `each` about 20 times a second."""
        deadline = time.monotonic() + seconds
        while not condition():
            assert time.monotonic() < deadline, "the condition never held"
            if each:
                each()
            pause = time.monotonic() + 0.05
            while time.monotonic() < pause:
                self._executor.spin_once(timeout_sec=0.01)

    def spin(self):
        self._executor.spin_once(timeout_sec=0.002)

    def collect(self, kind, topic, qos=20_000):
        messages = []
        self.node.create_subscription(kind, topic, messages.append, qos)
        return messages

    def diagnostics(self):
        """Returns a function that gives the newest values of "filter" or of a sensor."""
        messages = self.collect(DiagnosticArray, "/diagnostics")

        def newest(name):
            ours = [
                s
                for m in messages
                for s in m.status
                if s.name.endswith(f": {name}") and s.hardware_id.startswith(self.namespace)
            ]
            return (
                {"message": ours[-1].message, **{v.key: v.value for v in ours[-1].values}}
                if ours
                else {}
            )

        return newest

    def sensors(self, config, best_effort=(), status="filter", now=time.time_ns):
        """Returns a function that publishes a measurement, once the node is known to hear.

        It lets the node keep up, however busy the machine is. `now` is the node's clock, or None.
        """
        fused, sent = self.collect(Clock, flow_control.TOPIC, 1), count(1)
        outlets = {}
        for source in (sensor.source for sensor in config.sensors):
            lossy = source.name in best_effort
            qos = QoSProfile(
                depth=2000,
                reliability=ReliabilityPolicy.BEST_EFFORT if lossy else ReliabilityPolicy.RELIABLE,
            )
            kind = find_message_class(usual_type(source))
            outlets[source.name] = (
                source,
                kind,
                self.node.create_publisher(kind, source.topic, qos),
            )
        newest = self.diagnostics()
        self.wait(
            lambda: all(publisher.get_subscription_count() for _, _, publisher in outlets.values())
        )
        # Two-way traffic shows that the node's side of discovery is through as well.
        self.wait(lambda: newest(status))

        def send(sample):
            source, kind, publisher = outlets[sample.sensor]
            message = kind()
            encode(source, usual_type(source), sample, message, "base_link")
            publisher.publish(message)
            if now and not next(sent) % 50 and (until := now()):
                deadline = time.monotonic() + 90
                # A simulated clock may have gone back, which leaves an earlier report too high.
                while not fused or not until <= time_of(fused[-1].clock) <= now():
                    assert time.monotonic() < deadline, "the node never caught up"
                    self.spin()

        return send

    def ask(self, kind, name, **fields):
        if name not in self._clients:
            self._clients[name] = self.node.create_client(kind, name)
            # A server drops its response to a client that it has not discovered yet. A status on
            # a subscription that is newer than the client shows that it has.
            newest = self.diagnostics()
            self.wait(lambda: newest("filter"))
        client = self._clients[name]
        self.wait(client.service_is_ready)
        return client.call_async(kind.Request(**fields))

    def call(self, kind, name, **fields):
        future = self.ask(kind, name, **fields)
        self.wait(future.done)
        return future.result()

    def set(self, changes):
        parameters = [
            Parameter(name, value=value).to_parameter_msg() for name, value in changes.items()
        ]
        return self.call(
            SetParametersAtomically, "fusion_node/set_parameters_atomically", parameters=parameters
        ).result

    def get(self, name):
        return parameter_value_to_python(
            self.call(GetParameters, "fusion_node/get_parameters", names=[name]).values[0]
        )
