"""Whether a row that was taken for a site's header may be data. One bad cell makes a row look like a header."""

import re

from netsim.errors import listing
from netsim.readers.columns import unsettled
from netsim.readers.sites.roles import ENDS, Roles
from netsim.readers.sites.rows import Rows
from netsim.readers.vocabulary import is_known

_NUMBER = re.compile(r"[-+−~<>]?[.,]?\d")
# Any column but a measure's may well be named `0`, `2024` or `1st`.
_FRACTION_OR_TYPO = re.compile(r"[-+−~<>]?(\d*[.,]\d|\d+\D$)")


def check_header(rows: Rows, roles: Roles) -> list[str]:
    """Refuses a header with a number where a measure's name belongs. Warns of one that names sensors,
    because `node1, node2, rssi` may well be right above links between node1, node2 and others."""
    if rows.header is None or rows.table.options.header is not None or any(map(is_known, rows.header)):
        return []
    shown = listing(rows.header, 4)
    measures = [column for role, own in roles.items() if role not in ("id", *ENDS) for column in own]
    for column in rows.columns:
        opening = _NUMBER if column in measures else _FRACTION_OR_TYPO
        if column.kind == "number" and opening.match(column.title):
            doubt = f"the first row ({shown}) may be a header, or data with a cell that is no number"
            raise unsettled(doubt, rows.columns, ["header = true", "header = false"])
    ends = [column for end in ENDS for column in roles.get(end, [])]
    if any(one.title in other.distinct for one in ends for other in ends):
        return [
            f"the first row ({shown}) was taken for the header, although it names a sensor. "
            f"If it is a link, mend its cells; if not, set {rows.section}.header = true"
        ]
    return []
