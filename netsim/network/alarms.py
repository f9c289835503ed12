"""A deployment whose sensors watch themselves, and send only their alarms."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial

import simpy

from netsim.detect.center import Center
from netsim.detect.incidents import Alarm
from netsim.network.deployment import Ending, FusionCenter, Observer, Process
from netsim.network.mesh import Mesh
from netsim.world.fields import Field, OutOfRows


@dataclass(frozen=True)
class Arrival:
    """An alarm, with the step in which it reached the center."""

    step: int
    alarm: Alarm


class Outbox:
    """The alarms that the center has not had yet. Nothing tells a sensor that its alarm was lost on the way, so
    it sends a copy every `repeat` steps: as often as its own link could spend all its tries."""

    def __init__(self, env: simpy.Environment, mesh: Mesh) -> None:
        self._env = env
        self._mesh = mesh
        self.repeat = max(math.ceil(mesh.config.mac.hop_seconds(mesh.config) / mesh.period - 1e-9), 1)
        self._waiting: dict[int, Alarm] = {}  # by sensor
        self._arrived: list[Arrival] = []

    def send(self, step: int, raised: Iterable[Alarm] = ()) -> None:
        """As a step opens, send the alarms just raised and the copies that are due."""
        for alarm in raised:
            self._waiting.setdefault(alarm.finding.unit[0], alarm)
        for sensor, alarm in self._waiting.items():
            if (step - alarm.step) % self.repeat == 0:
                self._mesh.request(sensor, partial(self._env.process, self._carry(sensor, alarm)))

    def _carry(self, sensor: int, alarm: Alarm) -> Process:
        has_arrived = yield from self._mesh.reply(sensor)
        if has_arrived and self._waiting.get(sensor) is alarm:
            del self._waiting[sensor]
            step = math.floor(self._env.now / self._mesh.period + 1e-9) + 1
            self._arrived.append(Arrival(step, alarm))

    def collect(self) -> list[Arrival]:
        """Return the alarms that have arrived since the last call."""
        arrived = self._arrived
        self._arrived = []
        return arrived


class AlarmCenter(FusionCenter):
    """A fusion center that polls nobody, and only waits for alarms.

    The `Center` that it is given stands for the sensors, each of which reads itself at every step.
    """

    def __init__(self, env: simpy.Environment, mesh: Mesh, field: Field) -> None:
        super().__init__(env, mesh, field)
        self._mesh = mesh

    def watch(self, center: Center, horizon: int, ends: Ending, observers: Iterable[Observer]) -> Process:
        """Run the steps until `ends` accepts an alarm, or to the horizon.

        An observer is given an alarm in the step in which it arrives.
        """
        env = self.env
        mesh = self._mesh
        outbox = Outbox(env, mesh)
        for step in range(1, horizon + 1):
            self.ended = mesh.open_step(step)
            if self.ended:
                return
            sensors = center.ask()
            try:
                readings = self._field.read(step, sensors)
            except OutOfRows:
                self.ended = "the readings ran out"
                return
            if mesh.nodes_down:
                readings = [math.nan if k in mesh.nodes_down else one for k, one in zip(sensors, readings)]
            outbox.send(step, center.tell(readings))
            yield simpy.Timeout(env, step * mesh.period - env.now)
            alarms = [arrival.alarm for arrival in outbox.collect()]
            self.steps = step
            for observe in observers:
                observe(step, sensors, readings, center.policy, alarms)
            if alarms and ends(alarms):
                return
