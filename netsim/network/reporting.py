"""How news reaches the fusion center: when it asks, on a rota, or only when a sensor alarms."""

from dataclasses import dataclass

DOWN, UP = range(2)  # the ways along a route: from the gateway, and towards it


@dataclass(frozen=True)
class Reporting:
    """One value of `network.reporting`, with what it means for the frames."""

    name: str
    has_requests: bool  # whether the center calls for each reading, and so can adapt to what it has heard
    sends_readings: bool  # if not, each sensor watches itself

    @property
    def ways(self) -> tuple[int, ...]:
        """Return the ways that frames go along a route: UP, and before it DOWN if there are requests."""
        return (DOWN, UP) if self.has_requests else (UP,)


REPORTINGS = {
    one.name: one
    for one in (
        Reporting("poll", has_requests=True, sends_readings=True),
        Reporting("push", has_requests=False, sends_readings=True),
        Reporting("alarm", has_requests=False, sends_readings=False),
    )
}
