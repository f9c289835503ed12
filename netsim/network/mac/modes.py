"""The modes of medium access by name. A new one is a new file and one line here."""

from netsim.network.mac.base import Mac
from netsim.network.mac.csma import Csma
from netsim.network.mac.scheduled import Scheduled
from netsim.network.mac.tsch import Tsch

MACS: dict[str, type[Mac]] = {"schedule": Scheduled, "csma": Csma, "tsch": Tsch}
