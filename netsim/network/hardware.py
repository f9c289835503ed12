"""The boards that a node can be: what each draws while it sends, receives and sleeps."""

from dataclasses import dataclass
from typing import NamedTuple

VOLTS = 3.0
CHARGES = ("listen_uc", "send_uc", "receive_uc", "send_acked_uc", "receive_acked_uc")


class Charge(NamedTuple):
    """What one TSCH slot takes, in µC."""

    fixed: float
    per_byte: float = 0.0  # of the frame on the air

    def joules(self, frame_bytes: int = 0) -> float:
        """Return the joules of one slot whose frame has so many bytes on the air."""
        return 1e-6 * VOLTS * (self.fixed + self.per_byte * frame_bytes)


@dataclass(frozen=True)
class Board:
    """What one sort of node draws: its powers in mW, and its charge for each sort of TSCH slot.

    Each figure has the name of the key of [network] that overrides it. The manual gives their sources.
    """

    send_mw: float
    receive_mw: float
    idle_mw: float
    listen_uc: Charge  # in vain
    send_uc: Charge
    receive_uc: Charge
    send_acked_uc: Charge
    receive_acked_uc: Charge


def _from_powers(send_mw: float, receive_mw: float, idle_mw: float) -> Board:
    """Return a board whose slots were not measured. It pays for its radio's time in the standard slot, and no more."""
    guard_ms = 2.2  # for which a receiver listens; on average a frame begins halfway through
    ack_guard_ms = 0.4
    byte_ms = 0.032
    ack_ms = 25 * byte_ms
    sending = send_mw / VOLTS  # mA, and so µC per ms
    receiving = receive_mw / VOLTS
    return Board(
        send_mw,
        receive_mw,
        idle_mw,
        listen_uc=Charge(guard_ms * receiving),
        send_uc=Charge(0.0, byte_ms * sending),
        receive_uc=Charge(guard_ms / 2 * receiving, byte_ms * receiving),
        send_acked_uc=Charge((ack_guard_ms / 2 + ack_ms) * receiving, byte_ms * sending),
        receive_acked_uc=Charge(guard_ms / 2 * receiving + ack_ms * sending, byte_ms * receiving),
    )


BOARDS = {
    "ltc5800": Board(
        send_mw=16.2,
        receive_mw=13.5,
        idle_mw=0.021,
        listen_uc=Charge(6.4),
        send_uc=Charge(49.5),
        receive_uc=Charge(22.6),
        send_acked_uc=Charge(54.5),
        receive_acked_uc=Charge(32.6),
    ),
    "cc2650": Board(
        send_mw=18.3,
        receive_mw=17.7,
        idle_mw=0.048,
        listen_uc=Charge(21.82),
        send_uc=Charge(13.67, 0.399),
        receive_uc=Charge(21.82, 0.259),
        send_acked_uc=Charge(36.55, 0.345),
        receive_acked_uc=Charge(38.34, 0.244),
    ),
    "cc2420": _from_powers(send_mw=57.42, receive_mw=62.0, idle_mw=1.4),
}
