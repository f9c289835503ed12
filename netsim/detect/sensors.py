"""The two sorts of sensor that a trained detector can poll: those that compute on board, and plain ones."""

from abc import ABC, abstractmethod

import numpy as np

from netsim.detect.belief import Training
from netsim.detect.sensing import STATE, catch_up_all, reply_from_board, reply_from_reading, snapshot_of

_NO_ROWS = np.zeros((0, 0))


class Sensors(ABC):
    """Turns replies into scores and notices. `states` has all that is remembered of each sensor's past."""

    lag: int  # steps from a snapshot until the center has heard every sensor's part of it

    def __init__(self, training: Training) -> None:
        self._constants = training.sensors
        self._knots = training.knots
        self.states = np.zeros(len(training.sensors), STATE)

    @abstractmethod
    def begin_rows(self, rows: np.ndarray, start: int) -> None:
        """Put before the sensors what they will read at the steps after `start`."""

    @abstractmethod
    def end_rows(self) -> None:
        """Bring `states` up to the last of those rows, if there were any."""

    @abstractmethod
    def reply(self, sensor: int, reading: float, step: int) -> tuple[float, bool]:
        """Return the score of a reading that has arrived, and whether the sensor's state holds notices."""

    def snapshot(self, step: int) -> np.ndarray:
        """Return the reading of each sensor that stands for this step when they are compared; NaN if it has none."""
        return snapshot_of(self._constants, self.states, step)


class OnBoard(Sensors):
    """Sensors that each go through all their own readings.

    A reply holds a score, notices and the last few snapshots.
    """

    def __init__(self, training: Training) -> None:
        super().__init__(training)
        self.lag = training.rota.round_length - 1
        self._rows = _NO_ROWS
        self._start = 0

    def begin_rows(self, rows: np.ndarray, start: int) -> None:
        self._rows = np.require(rows, float, ["C", "W"])
        self._start = start

    def end_rows(self) -> None:
        if len(self._rows):
            catch_up_all(self._constants, self.states, self._rows, self._start, self._start + len(self._rows))
        self._rows = _NO_ROWS

    def reply(self, sensor: int, reading: float, step: int) -> tuple[float, bool]:
        return reply_from_board(
            self._constants, self._knots, self.states, self._rows, self._start, sensor, step
        )

    def snapshot(self, step: int) -> np.ndarray:
        catch_up_all(self._constants, self.states, self._rows, self._start, step)
        return super().snapshot(step)


class Plain(Sensors):
    """Sensors that only answer a poll with a raw reading. The center keeps their states, from those readings alone."""

    lag = 0

    def begin_rows(self, rows: np.ndarray, start: int) -> None:
        """Do nothing, as a plain sensor does between polls."""

    def end_rows(self) -> None:
        """Do nothing, since the states are up to date after each reply."""

    def reply(self, sensor: int, reading: float, step: int) -> tuple[float, bool]:
        return reply_from_reading(self._constants, self._knots, self.states, reading, sensor, step)
