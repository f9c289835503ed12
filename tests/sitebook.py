"""Reading a site from text, for the tests of its readers."""

import re
import tomllib

import pytest

from netsim.errors import InputError
from netsim.readers.sites.reader import read_site
from netsim.scenario.schema import SiteFile


def site(content, **keys):
    return read_site(
        "site", content if isinstance(content, bytes) else content.encode(), SiteFile(**keys), "topology"
    )


def links(topology):
    return {frozenset(map(str, topology.ids(edge))) for edge in topology.edges}


def offers(content, **keys):
    """The keys of each answer that the refusal of a site offers."""
    with pytest.raises(InputError) as refusal:
        site(content, **keys)
    offered = re.split(r"(?i)settle it with.*:\n", str(refusal.value))[1:]
    return [tomllib.loads(answer) for part in offered for answer in re.split(r"\n  (?! )", part)]
