"""Changes that a plan does not search, tried on its design so that it gives no advice on trust."""

import math
from dataclasses import replace

from netsim.commands.plan.assess import Assessor
from netsim.commands.plan.axes import GATEWAYS
from netsim.commands.plan.gateways import proposed
from netsim.commands.plan.reportings import Outcome
from netsim.commands.plan.rows import Settings, Tried
from netsim.commands.plan.search import lifetime_of
from netsim.commands.plan.standing import Standing, standing
from netsim.phrases import duration, figure
from netsim.scenario.building import prepare
from netsim.scenario.schema import NetworkSection
from netsim.values import printed

_BATTERY_MARGIN = 1.03  # over the factor that would just do, which would be too close to call
# The share of the polls answered, from which a trained design's radio is not what limits it.
_WELL_HEARD = 0.95


class Mends:
    """Tries changes on the design of `outcome`, with all its other settings kept. `tried` has a row for each."""

    def __init__(self, outcome: Outcome, assessor: Assessor) -> None:
        self._outcome = outcome
        self._best = outcome.best
        self._assessor = assessor
        self.tried: list[Tried] = []

    def warnings(self) -> list[str]:
        """Return the design's warnings. Where one has a mend that the search did not vary, add how that did."""
        found = []
        for problem in self._best["problems"]:
            text = problem["text"]
            is_open = problem["mend"] and problem["mend"].keys().isdisjoint(self._best["settings"])
            if is_open and (trial := self._try(problem["mend"])):
                text += (
                    f" Against that, {_keys(trial['settings'])} was tried: the design then {_fared(trial)}."
                )
            found.append(text)
        return found

    def sentence(self) -> str:
        """For a design that fails, say which changes to the site would help, and which would not be enough."""
        binds = self._outcome.values.get("binding")
        if not binds or not self._best["drain"]:
            return ""
        helping = []
        failing = []
        for name, settings in (self._batteries(binds) | self._gateways(binds)).items():
            if trial := self._try(settings):
                clause = f"with {name} ({_keys(settings)}) it {_fared(trial)}"
                if trial["fails"]:
                    failing.append(clause)
                else:
                    helping.append(clause)
        text = ""
        if helping:
            text += f" What would help, as tried on that design: {'; '.join(helping)}."
        if failing:
            text += f" Tried, and not enough: {'; '.join(failing)}."
        return text

    def _try(self, settings: Settings) -> Tried | None:
        """Return how the design does with these settings changed, or None if it cannot run.

        A trained design is only screened, since its rows for confirming are for one design.
        """
        design = self._best["settings"] | settings
        row = self._assessor.row(design, listed=False)
        is_trained = self._outcome.space.setup.trainee
        may_pass = not row["skipped"] and all(one["outcome"] != "fail" for one in row["requirements"])
        if may_pass and not is_trained:
            row = self._assessor.row(design, confirm=True, listed=False)
        if row["skipped"]:
            return None
        enough = Standing.SHOWN
        if not row["confirmed"]:
            # A told design that is left unconfirmed has failed outright, and its near misses say little.
            enough = Standing.BARELY_MET if is_trained else Standing.NEAR_MISS
        unmet = [one["name"] for one in row["requirements"] if standing(one) < enough]
        trial: Tried = {
            "settings": settings,
            "confirmed": row["confirmed"],
            "detected_share": row["detected_share"],
            "lifetime_seconds": row["lifetime_seconds"],
            "fails": list(dict.fromkeys(unmet)),
        }
        self.tried.append(trial)
        return trial

    def _batteries(self, binds: list[str]) -> dict[str, Settings]:
        """Return, under a name, the larger battery that should give the life required, if that is what binds."""
        spec = self._outcome.space.scenario(self._best["settings"]).spec
        assert spec.network and spec.require
        factor = _BATTERY_MARGIN * (spec.require.lifetime or 0) / lifetime_of(self._best)
        if "lifetime" not in binds or factor <= _BATTERY_MARGIN:
            return {}
        second_digit = 10 ** (math.floor(math.log10(factor)) - 1)
        factor = math.ceil(factor / second_digit) * second_digit
        given = spec.network.battery
        battery: int | dict[str, int]
        if isinstance(given, dict):
            each = {"default": NetworkSection.model_fields["battery"].default} | given
            battery = {name: math.ceil(joules * factor) for name, joules in each.items()}
        else:
            battery = math.ceil(given * factor)
        return {f"{figure(factor, 2)} times the battery": {"network.battery": battery}}

    def _gateways(self, binds: list[str]) -> dict[str, Settings]:
        """Return, under their names, the gateway moved to where it hears best unless that was varied, and one more."""
        best = self._best
        config = prepare(self._outcome.space.scenario(best["settings"])).network
        assert config is not None
        is_well_heard = (best["delivery_rate"] or 0) >= _WELL_HEARD
        is_radio_sound = "quiet" in best and "lifetime" not in binds and is_well_heard
        if config.routing == "direct" or is_radio_sound or len(config.gateways) >= config.sensors:
            return {}
        found = {}
        moved = proposed(config)[0]
        if GATEWAYS not in best["settings"] and moved != [config.names[node] for node in config.gateways]:
            found["the gateway moved"] = {GATEWAYS: moved}
        found["one more gateway"] = {GATEWAYS: proposed(replace(config, gateways=(*config.gateways, 0)))[0]}
        return found


def _keys(settings: Settings) -> str:
    return " and ".join(f"{key} = {printed(value)}" for key, value in settings.items())


def _fared(trial: Tried) -> str:
    """Word what a mended design does, to follow "it"."""
    figures = []
    if trial["detected_share"] is not None:
        figures.append(f"detects {trial['detected_share']:.1%} in time")
    if trial["lifetime_seconds"]:
        figures.append(f"lasts {duration(trial['lifetime_seconds'])}")
    outcome = f"does not meet {' and '.join(trial['fails'])}" if trial["fails"] else "meets the requirements"
    text = f"{', '.join(figures)} and {outcome}" if figures else outcome
    return text if trial["confirmed"] else f"{text}, by a screening"
