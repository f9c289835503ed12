"""The radio model: log-distance path loss, and the frame success of IEEE 802.15.4 at 2.4 GHz."""

import math
from dataclasses import dataclass

import numpy as np


def frame_success(snr_db: np.ndarray | float, bits: int) -> np.ndarray:
    """(1 − BER)^bits, where BER = (1/30) Σₖ₌₂¹⁶ (−1)ᵏ C(16, k) exp(20 s (1/k − 1)) at the linear SNR s."""
    snr = 10 ** (np.asarray(snr_db, dtype=float) / 10)
    errors = sum((-1) ** k * math.comb(16, k) * np.exp(20 * snr * (1 / k - 1)) for k in range(2, 17)) / 30
    return (1 - np.clip(errors, 0, 0.5)) ** bits


@dataclass(frozen=True)
class RadioModel:
    transmit_dbm: float
    sensitivity_dbm: float
    noise_dbm: float
    path_loss_db: float
    path_loss_exponent: float
    shadowing_db: float

    @property
    def reach(self) -> float:
        """Metres beyond which a link would need more than three deviations of lucky shadowing."""
        margin = self.transmit_dbm - self.path_loss_db - self.sensitivity_dbm + 3 * self.shadowing_db
        return 10 ** min(margin / (10 * self.path_loss_exponent), 9)

    def received_dbm(self, distance: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Shadowing comes from fixed obstacles, so it is drawn once per link and holds both ways."""
        loss = self.path_loss_db + 10 * self.path_loss_exponent * np.log10(np.maximum(distance, 1.0))
        return self.transmit_dbm - loss + self.shadowing_db * rng.standard_normal(len(distance))

    def delivery(self, received_dbm: np.ndarray, bits: int) -> np.ndarray:
        return frame_success(received_dbm - self.noise_dbm, bits) * (received_dbm >= self.sensitivity_dbm)
