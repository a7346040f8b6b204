"""What people call the columns of edge lists and node tables."""

import re
from collections.abc import Sequence


def _set(names: str) -> frozenset[str]:
    return frozenset(names.split())


SOURCES = _set("source src from pre presynaptic presyn sender origin start citing follower")
TARGETS = _set(
    "target tgt trg dst dest destination to post postsynaptic postsyn receiver recipient end "
    "cited followee"
)
WEIGHTS = [
    _set("weight weights edgeweight"),
    _set("syncount synapsecount synapses nsyn nsynapses numsynapses"),
    _set("w count counts value strength streamlines frequency freq"),
]
"""In order of preference."""
BOOKKEEPING = _set("id index unnamed key label type time timestamp ts date year roi layer")
"""A number under one of these words counts or dates a row, and is no weight."""
KINDS_OF_NODE = _set(
    "id name node vertex user item gene protein neuron cell region author paper document doc term "
    "word actor movie person event customer product parent child ego alter head tail hashtag tag"
)
NODE_IDS = ("node", "nodeid", "id", "rootid", "ptrootid", "bodyid", "vertex", "vertexid", "nodes")
"""In order of preference."""

_MATES = [("1", "2"), ("a", "b"), ("u", "v"), ("i", "j"), ("row", "col"), ("row", "column")]
_OF_A_NODE = _set("id ids node vertex root body neuron pt idx index n")
_COMPOUND = re.compile(r"\b(source|target|from|to|src|dst|body|node)(node)?(id)?\b")
_MOST_NAMES = 100


def words(name: str) -> list[str]:
    """bodyId_pre, and BODYID_PRE too, is body, id and pre."""
    found = " ".join(re.findall(r"[A-Z]+(?![a-z])|[A-Z]?[^\W\d_A-Z]+|\d+", name[:200])).casefold()
    return _COMPOUND.sub(lambda parts: " ".join(filter(None, parts.groups())), found).split()


def squeezed(name: object) -> str:
    """A name without its letter case, spaces and signs."""
    return re.sub(r"[\W_]", "", str(name)).casefold()


def is_weight_name(name: str) -> bool:
    return any(squeezed(name) in known for known in WEIGHTS)


def end_named(name: str) -> int:
    """-1 for the name of a source, 1 for that of a target, and 0 for any other."""
    own = words(name)
    return SOURCES.isdisjoint(own) - TARGETS.isdisjoint(own)


def known_pairs(names: Sequence[str]) -> list[tuple[int, int]]:
    """The pairs of columns, such as pre_id and post_id, that most surely are an edge's ends."""
    split = [frozenset(words(name)) for name in names[:_MOST_NAMES]]
    ranked: dict[tuple[bool, ...], list[tuple[int, int]]] = {}
    for marks in [(SOURCES, TARGETS), *((_set(a), _set(b)) for a, b in _MATES)]:
        sources, targets = (
            [(column, own - mark) for column, own in enumerate(split) if own & mark]
            for mark in marks
        )
        for source, rest in sources:
            # A neuron's id comes before its supervoxel's, and that before its type.
            is_property = not rest <= _OF_A_NODE
            rank = is_property and "id" not in rest, is_property, marks[0] is not SOURCES
            for target in (column for column, own in targets if own == rest and column != source):
                ranked.setdefault(rank, []).append((source, target))
    return ranked[min(ranked)] if ranked else []


def names_direction(names: Sequence[str]) -> bool:
    """Whether a row has words for both ends of an edge, such as from and to."""
    return any(end_named(names[a]) < 0 < end_named(names[b]) for a, b in known_pairs(names))
