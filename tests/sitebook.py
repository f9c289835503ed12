"""Reading a site from text, for the tests of its readers."""

from netsim.readers.sites.reader import read_site
from netsim.scenario.schema import SiteFile


def site(content, **keys):
    return read_site(
        "site", content if isinstance(content, bytes) else content.encode(), SiteFile(**keys), "topology"
    )


def links(topology):
    return {frozenset(map(str, topology.ids(edge))) for edge in topology.edges}
