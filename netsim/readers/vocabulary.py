"""What the words in a column's name say of its role. They only propose: the content must agree."""

import re
import unicodedata

# Within a role, the likelier word comes first.
_ROLES = {
    "id": "id sensor node mote station device code serial address addr mac eui nr no number name label",
    "x": "x easting east rechtswert",
    "y": "y northing north hochwert",
    "z": "z height altitude alt elevation elev hohe",
    "latitude": "latitude lat latitud breite breitengrad",
    "longitude": "longitude lon lng long longitud lange langengrad",
    "source": "source sender from src tx transmitter origin start parent von 1 a u i",
    "target": "target receiver to dst rx destination dest end child nach 2 b v j",
    "delivery": "delivery prr pdr success reception reliability probability prob p",
    "loss": "loss lost plr per",
    "packets": "packets pkts sent received delivered dropped acked",
    "distance": "distance dist length len",
    "weight": "weight cost capacity count value",
    "time": "time timestamp datetime date epoch unixtime unix ts times utc seconds elapsed timestep datum zeit fecha "
    "hora heure",
    "calendar": "year month week weekday day hour minute second",
    "counter": "t step index idx id row rownumber sample n no nr reading seq sequence tick record unnamed0 second "
    "minute hour day",
    "label": "label labels anomaly isanomaly changepoint fault faulty class target attack event groundtruth outlier "
    "abnormal",
    "sensor": "sensor mote node station device entity tag channel name series id",
    "quantity": "variable metric parameter field measurement quantity",
}
WORDS = {role: words.split() for role, words in _ROLES.items()}
# Words that go with a role's own and change nothing: `from_node_id`, `posX`, `delivery ratio`.
_NODE = "node|sensor|station|bus|vertex|id|name"
_PLACE = "pos|position|coord|coordinate|gps|m"
_SHARE = "packet|link|rate|ratio|probability"
_FILLERS = {
    "id": "id", "sensor": "id|name", "source": _NODE, "target": _NODE, "delivery": _SHARE, "loss": _SHARE,
    "time": "time|utc|ms|sec", "counter": "number", "label": "number",
    **dict.fromkeys(("x", "y", "z", "latitude", "longitude", "distance"), _PLACE),
}  # fmt: skip
# Among other words these mean nothing: `flow per hour`, `long name`, `Va`.
_ONLY_ALONE = frozenset(["per", "p", "probability", "prob", "u", "v", "i", "j", "t", "n", "no", "number"])
_ALONE = {
    role: re.compile(rf"(?:{_FILLERS.get(role, '#')})*?({'|'.join(words)})(?:{_FILLERS.get(role, '#')})*")
    for role, words in WORDS.items()
}
_LONGEST_NAME = 60  # letters that are matched
# How strongly a name speaks for a role:
NAMED = 2
MENTIONED = 1


def words_of(name: str) -> list[str]:
    """Return the words and numbers in a column's name, without accents, case, or what stands in brackets."""
    bare = "".join(c for c in unicodedata.normalize("NFKD", name) if not unicodedata.combining(c))
    bare = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", re.sub(r"[(\[].*?[)\]]", " ", bare))
    return re.findall(r"[^\W\d_]+|\d+", bare.lower())


def says(words: list[str], role: str) -> int:
    """Return NAMED if the words say only the role, MENTIONED if they say it among other things, and otherwise 0."""
    if _ALONE[role].fullmatch("".join(words)[:_LONGEST_NAME]):
        return NAMED
    if any(word in WORDS[role] and word not in _ONLY_ALONE for word in words):
        return MENTIONED
    return 0


def is_worded(words: list[str], role: str) -> bool:
    """Return whether the words say the role by more than a letter or a digit."""
    return any(len(word) > 1 and word in WORDS[role] for word in words)


def is_known(name: str) -> bool:
    """Return whether the name is that of some role and no more, as a header's cell may be and a sensor's seldom is."""
    words = words_of(name)
    return any(is_worded(words, role) and says(words, role) == NAMED for role in WORDS)
