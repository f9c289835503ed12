"""Users' policies and unit families, packed with their code so that a worker needs none of their files."""

import pickle
import sys
import threading
from typing import Any

from netsim.errors import InputError

_REGISTRY = threading.Lock()  # cloudpickle's list of modules to send by value is global


def packed(plugins: dict[str, Any]) -> bytes:
    """Return the plug-ins as a pickle that holds their code."""
    import cloudpickle

    homes = {sys.modules.get(getattr(plugin, "__module__", "")) for plugin in plugins.values()}
    own = [home for home in homes if home and home.__name__.partition(".")[0] not in ("netsim", "functools")]
    with _REGISTRY:
        added = [home for home in own if home.__name__ not in cloudpickle.list_registry_pickle_by_value()]
        for home in added:
            cloudpickle.register_pickle_by_value(home)
        try:
            return cloudpickle.dumps(plugins)
        except (pickle.PicklingError, TypeError) as error:
            raise InputError(
                f"the plug-in {', '.join(plugins)} cannot be sent to workers ({error}). Pass workers=1."
            ) from None
        finally:
            for home in added:
                cloudpickle.unregister_pickle_by_value(home)


def plugin_name(plugin: object) -> str:
    """Return the name under which a user's class or function stands in a scenario."""
    return getattr(plugin, "__name__", type(plugin).__name__)
