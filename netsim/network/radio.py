"""The radio model: log-distance path loss, and the frame success of IEEE 802.15.4 at 2.4 GHz."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

PREAMBLE_BYTES = 6  # with the start mark and the length
MOST_FRAME_BYTES = PREAMBLE_BYTES + 127
_TERMS = [((-1) ** k * math.comb(16, k) / 30, 20 * (1 / k - 1)) for k in range(2, 17)]

# Delivery measured against received power, from −97 to −79 dBm: Berkeley's Dust data, as the 6TiSCH simulator
# tabulates it. The two ends are assumed.
MEASURED_DBM = np.arange(-97.0, -78.0)
_MEASURED_DELIVERY = (
    0, 0.1494, 0.2340, 0.4071, 0.6359, 0.6866, 0.7476, 0.8603, 0.8702, 0.9324,
    0.9427, 0.9562, 0.9611, 0.9739, 0.9745, 0.9844, 0.9854, 0.9903, 1,
)  # fmt: skip


def _bit_errors(snr: np.ndarray | float) -> np.ndarray:
    """Return the chance of a bit error, (1/30) Σₖ₌₂¹⁶ (−1)ᵏ C(16, k) exp(20 s (1/k − 1)), at the linear SNR s."""
    return np.clip(sum(weight * np.exp(rate * snr) for weight, rate in _TERMS), 0, 0.5)


@lru_cache(maxsize=65_536)
def bit_error(snr: float) -> float:
    """Return the chance that a bit is wrong, at this linear ratio of signal to noise."""
    return float(_bit_errors(snr))


def frame_success(snr_db: np.ndarray | float, bits: int) -> np.ndarray:
    """Return the chance that all of a frame's bits are right, at this ratio of signal to noise in dB."""
    return (1 - _bit_errors(10 ** (np.asarray(snr_db, dtype=float) / 10))) ** bits


def measured_delivery(received_dbm: np.ndarray) -> np.ndarray:
    """Return the share of frames that were measured to arrive at each received power, in dBm."""
    return np.interp(received_dbm, MEASURED_DBM, _MEASURED_DELIVERY)


@dataclass(frozen=True)
class RadioModel:
    """Log-distance path loss with shadowing, and delivery by the standard's bit errors. `path_loss_db` is at 1 m."""

    transmit_dbm: float
    sensitivity_dbm: float
    noise_dbm: float
    path_loss_db: float
    path_loss_exponent: float
    shadowing_db: float

    @property
    def reach(self) -> float:
        """Return the metres beyond which a link would need more than three deviations of lucky shadowing."""
        margin = self.transmit_dbm - self.path_loss_db - self.sensitivity_dbm + 3 * self.shadowing_db
        return 10 ** min(margin / (10 * self.path_loss_exponent), 9)

    def received_dbm(self, distance: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Draw the power, in dBm, that is received over links of these lengths in metres.

        Shadowing comes from fixed obstacles, so it is drawn once per link and holds both ways.
        """
        loss = self.path_loss_db + 10 * self.path_loss_exponent * np.log10(np.maximum(distance, 1.0))
        return self.transmit_dbm - loss + self.shadowing_db * rng.standard_normal(len(distance))

    def delivery(self, received_dbm: np.ndarray, bits: int) -> np.ndarray:
        """Return the chance that a frame of so many bits arrives, at each received power in dBm."""
        return frame_success(received_dbm - self.noise_dbm, bits) * (received_dbm >= self.sensitivity_dbm)


@dataclass(frozen=True)
class EmpiricalModel(RadioModel):
    """Log-distance path loss with shadowing, and delivery by the measured curve, whatever the frame's length."""

    def delivery(self, received_dbm: np.ndarray, bits: int) -> np.ndarray:
        return measured_delivery(received_dbm) * (received_dbm >= self.sensitivity_dbm)
