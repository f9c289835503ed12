"""What a result keeps of a search: the list in its scenario, its keys, and the tables that draw it."""

from netsim.commands.best.search import settled
from netsim.results.folder import Record
from netsim.results.site import place_columns, write_families, write_links
from netsim.scenario.building import prepare
from netsim.scenario.setup import Setup
from netsim.workers.pool import Pool


def settle(record: Record, setup: Setup, pool: Pool) -> Setup:
    """Return the setup with its units known. If they had to be searched for, record what was found."""
    found = settled(setup.scenario, pool)
    if found.search is None:
        return setup
    setup = prepare(found.scenario)
    record.scenario(found.scenario)
    record.summary["search"] = found.search
    record.warnings += found.warnings
    write_family(record, setup)
    return setup


def write_family(record: Record, setup: Setup) -> None:
    """Write the tables from which the searched family is drawn on its site."""
    topology = setup.world.topology
    write_families(record, topology, {f"best, m = {setup.setting.budget}": setup.setting.units})
    record.columns("places", place_columns(topology))
    write_links(record, topology)
