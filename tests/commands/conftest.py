"""The detectors that the tests of `watch` share."""

import pytest
from streams import expected, table, trained


@pytest.fixture(scope="session")
def wide(tmp_path_factory):
    """The folder of a replay of a wide log."""
    return trained(tmp_path_factory.mktemp("wide"))


@pytest.fixture(scope="session")
def long(tmp_path_factory):
    """The folder of a replay of a long log."""
    return trained(tmp_path_factory.mktemp("long"), long=True)


@pytest.fixture(scope="session")
def clean(wide):
    """The ids of the alarms on the clean rows, fed from Python."""
    return expected(wide, table())
