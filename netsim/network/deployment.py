"""One run in SimPy: sensor processes, and the fusion center that polls them.

Step n lasts from (n − 1)·period to n·period. The center sends its requests as the step opens and
scores what has arrived as it closes. Links deliver strictly before the close or not at all, so no
result rests on the order of events at one instant.
"""

import math
from collections.abc import Callable, Generator, Iterable, Sequence
from typing import Protocol

import simpy

from netsim.detect.center import Center
from netsim.detect.incidents import Alarm
from netsim.detect.policy import Policy
from netsim.world.fields import Field, OutOfRows
from netsim.world.topology import Unit

Process = Generator[simpy.Event, object, None]
Deliver = Callable[[], object]
# Called after each step with it, the sensors polled, the readings that arrived, the policy and any alarms.
Observer = Callable[[int, Unit, Sequence[float], Policy, Sequence[Alarm]], None]
Ending = Callable[[Sequence[Alarm]], bool]  # whether a step's alarms end the run


def never(alarms: Sequence[Alarm]) -> bool:
    """Return False: this is the `Ending` of a run that goes on after every alarm."""
    return False


class Links(Protocol):
    """Carries requests out and replies back."""

    period: float

    def open_step(self, step: int) -> str | None:
        """Begin a step, or say why no further one can bring news."""

    def request(self, sensor: int, deliver: Deliver) -> None:
        """Send a request, and call `deliver` if it arrives."""

    def reply(self, sensor: int) -> Generator[simpy.Event, object, bool] | None:
        """Return the journey of a sensor's reply, which ends with whether it arrived; None if it arrives at once."""


class IdealLinks:
    """The `Links` of a scenario with no network: every packet arrives at once and costs nothing."""

    period = 1.0

    def open_step(self, step: int) -> None:
        """Begin a step. These links never end a run."""
        return None

    def request(self, sensor: int, deliver: Deliver) -> None:
        """Deliver the request at once."""
        deliver()

    def reply(self, sensor: int) -> None:
        """Return no journey, since the reply arrives at once."""
        return None


class Sensor:
    """Takes its reading when called, sends it back, and sleeps. Its process starts at its first call."""

    __slots__ = ("_called", "_center", "_index", "place")

    def __init__(self, center: "FusionCenter", index: int) -> None:
        self._center = center
        self._index = index
        self._called: simpy.Event | None = None
        self.place = 0  # in the unit being read

    def call(self) -> None:
        """Wake the sensor, as a request that has arrived does."""
        if self._called is None:
            simpy.Process(self._center.env, self._life(self._center))
        else:
            self._called.succeed()

    def _life(self, center: "FusionCenter") -> Process:
        while True:
            self._called = simpy.Event(center.env)
            # This step's inbox: a late reply could never land in a later one.
            inbox = center.inbox
            place = self.place
            reading = center.truth[self.place]
            journey = center.links.reply(self._index)
            if journey is None or (yield from journey):
                inbox[place] = reading
            yield self._called


class FusionCenter:
    """Carries a `Center`'s polls over the links, until an alarm or the horizon."""

    def __init__(self, env: simpy.Environment, links: Links, field: Field) -> None:
        self.env = env
        self.links = links
        self._field = field
        self.truth: list[float] = []
        self.inbox: list[float] = []
        self.steps = 0
        self.ended: str | None = None  # why the links or the source stopped the run

    def watch(self, center: Center, horizon: int, ends: Ending, observers: Iterable[Observer]) -> Process:
        """Run the steps, as a SimPy process, until `ends` accepts a step's alarms or the horizon is reached.

        Each observer is called after every step. If the links or the source stop the run, `ended` says why.
        """
        env = self.env
        links = self.links
        sensors: dict[int, Sensor] = {}  # each starts when first called, so idle ones cost nothing
        for step in range(1, horizon + 1):
            self.ended = links.open_step(step)
            if self.ended:
                return
            unit = center.ask()
            # Drawn whether or not the requests arrive, so the channel never disturbs the readings.
            try:
                self.truth = self._field.read(step, unit)
            except OutOfRows:
                self.ended = "the readings ran out"
                return
            self.inbox = inbox = [math.nan] * len(unit)
            for place, index in enumerate(unit):
                sensor = sensors.get(index)
                if sensor is None:
                    sensor = sensors[index] = Sensor(self, index)
                sensor.place = place
                links.request(index, sensor.call)
            yield simpy.Timeout(env, step * links.period - env.now)
            alarms = center.tell(inbox)
            self.steps = step
            for observe in observers:
                observe(step, unit, inbox, center.policy, alarms)
            if alarms and ends(alarms):
                return
