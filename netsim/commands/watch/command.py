"""`watch`: the fitted detector of a replay or a plan on rows as they come."""

from collections.abc import Mapping
from typing import Any

from netsim.commands.watch.monitor import Monitor
from netsim.results.staging import PathLike


def watch(
    replay: PathLike, *, state: PathLike | None = None, overrides: Mapping[str, Any] | None = None
) -> Monitor:
    """Return the whole detector that was fitted in the folder of a replay, or of a plan on a [log].

    With `state` it goes on from that file if there is one, and saves to it after each row. Another process
    is then refused that file.
    A policy or a family that was given to the replay as an object is given again in `overrides`.
    """
    return Monitor(replay, overrides or {}, state)
