"""The lines that a refusal of a site offers to paste. Each has been tried on the file."""

import json
from collections import deque
from collections.abc import Callable, Mapping
from typing import Any

from netsim.errors import InputError
from netsim.phrases import counted
from netsim.readers.columns import MOST_OFFERS, Ambiguity, unsettled
from netsim.world.topology import Topology

_MOST_TRIES = 16  # each reads the whole file
Keys = Mapping[str, Any]


def tried(ambiguity: Ambiguity, read: Callable[[Keys], Topology]) -> InputError:
    """Return the refusal, with those choices under which `read` succeeds. One that is ambiguous in turn is followed."""
    waiting = deque(ambiguity.choices)
    seen: list[Keys] = []
    offers: list[str] = []
    failures: list[InputError] = []
    while waiting and len(offers) < MOST_OFFERS and len(seen) < _MOST_TRIES:
        if (keys := waiting.popleft()) in seen:
            continue
        seen.append(keys)
        try:
            site = read(keys)
            offers.append(
                f"{as_lines(keys)}  # {counted(site.size, 'sensor')}, {counted(len(site.edges), 'link')}"
            )
        except InputError as error:
            further = error.choices if isinstance(error, Ambiguity) else []
            waiting.extendleft({**keys, **more} for more in reversed(further))
            if not further:
                failures.append(error)
    text = str(ambiguity)
    if failures and len(offers) < 2:
        which = "Another" if offers else "The likeliest"
        text += f". {which} reading stops at this: {str(failures[0]).rstrip('.')}"
    return unsettled(text, ambiguity.columns, offers)


def as_lines(keys: Keys) -> str:
    """Return the keys as a scenario spells them, one to a line."""

    def spelt(value: Any) -> str:
        if isinstance(value, dict):
            return f"{{ {', '.join(f'{role} = {spelt(names)}' for role, names in value.items())} }}"
        return json.dumps(value, ensure_ascii=False)

    return "  # together with the next line\n    ".join(
        f"{key} = {spelt(value)}" for key, value in keys.items()
    )
