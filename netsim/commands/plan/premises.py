"""What a design's figures rest on, in sentences for someone who has not seen its scenario."""

from netsim.commands.plan.rows import Row
from netsim.errors import listing
from netsim.network.config import NetworkConfig
from netsim.phrases import board, conditions, duration, figure
from netsim.scenario import variants
from netsim.scenario.draws import has_shadowing
from netsim.scenario.setup import Setup
from netsim.values import printed
from netsim.world.sources.model import Autoregressive

_LOSSES = {
    "empirical": "lose frames with distance, as measured links of that power do",
    "radio": "lose frames by distance and noise alone, with no fading or interference",
    "measured": "lose frames as was measured",
}


def premises(setup: Setup, design: Row) -> list[str]:
    """Return sentences on the readings, each change to be found, the links and the batteries of a design."""
    return [
        _readings(setup),
        *map(_change, variants.with_deadlines(setup) or [setup]),
        *_radio(setup, design),
    ]


def _span(setup: Setup, steps: float) -> str:
    return duration(steps * setup.period) if setup.period else f"{figure(steps)} steps"


def _readings(setup: Setup) -> str:
    source = setup.world.source
    baseline = "The detector learns what is normal from quiet readings."
    if not setup.trainee:
        baseline = "The detector is told their normal means, spreads and correlations."
    if setup.world.is_logged:
        return f"The readings go on as in the site's own log. {baseline}"
    if not isinstance(source, Autoregressive):
        return f"The readings are like those of the scenario's own source. {baseline}"
    if source.memory:
        return (
            f"The readings are modelled, and stay alike for about {_span(setup, source.memory)}. {baseline}"
        )
    return f"The readings are modelled as independent over time, which real ones are not. {baseline}"


def _change(target: Setup) -> str:
    keys = target.change_keys.model_dump(exclude_unset=True, exclude_none=True)
    stated = [
        f"{key} = {printed(value)}" for key, value in keys.items() if key not in ("kind", "detect_within")
    ]
    details = f" ({listing(stated)})" if stated else ""
    name = "The change to be found" if target.fault is None else f"Fault {target.fault + 1}"
    return f"{name} is of the kind '{target.world.kind.name}'{details}."


def _radio(setup: Setup, design: Row) -> list[str]:
    config = setup.network
    spec = setup.scenario.spec
    if config is None or spec.network is None:
        return ["Every reading arrives, and costs no energy."]
    drawn = " The obstacles are one random draw, and the site's will differ." if has_shadowing(spec) else ""
    failures = " No node or link fails." if config.faultless else ""
    return [
        f"Radio links {_losses(config, spec.network.loss)}.{drawn}{failures}",
        f"Each node is {board(config.hardware)}{conditions(design)}, under mac = '{spec.network.mac}'. "
        f"Gateways are on mains power.{_batteries(config)}",
    ]


def _losses(config: NetworkConfig, loss: object) -> str:
    """Word what the links do, given the scenario's `network.loss`."""
    if config.lossless:
        return "lose no frames"
    if isinstance(loss, int | float):
        return f"each lose {figure(100 * loss, 3)}% of the frames"
    return _LOSSES[loss] if isinstance(loss, str) else _LOSSES["measured"]


def _batteries(config: NetworkConfig) -> str:
    capacities = [joules for joules in config.capacity.tolist() if joules < float("inf")]
    if not capacities:
        return ""
    sizes = " to ".join(dict.fromkeys([figure(min(capacities)), figure(max(capacities))]))
    discharge = f"{figure(100 * config.self_discharge, 3)}% a year" if config.self_discharge else "nothing"
    return f" Batteries hold {sizes} J, and lose {discharge} by themselves."
