"""The trained detector of a plan on a log, saved so that `watch` can run it."""

from dataclasses import replace
from pathlib import Path

from netsim.scenario import variants
from netsim.scenario.build_log import sensor_columns
from netsim.scenario.logs import log_of, names_in_log, portions_of
from netsim.scenario.setup import Setup
from netsim.training.fit import model_of
from netsim.training.storage import origin_of, save_model


def save_live(folder: Path, setup: Setup, threshold: float) -> None:
    """Save in `folder` the very model that was confirmed, with its sensors named as the log's columns are."""
    scenario = setup.scenario
    topology = setup.world.topology
    assert scenario.spec.log is not None
    log = log_of(scenario.spec.log, scenario.files)
    portions = portions_of(scenario.spec, log)
    names = names_in_log(topology, log, sensor_columns(scenario, topology, []))
    model = replace(model_of(variants.for_arl(setup), threshold), names=names)
    origin = replace(origin_of(log, portions.training), stride=portions.stride)
    if log.times:
        trained_until = float(log.times.seconds[portions.training - 1])
        origin = replace(origin, interval=log.times.interval, trained_until=trained_until)
    save_model(folder, model, origin)
