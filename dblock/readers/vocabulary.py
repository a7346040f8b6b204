"""What people call the columns of edge lists and node tables."""

import re
from collections.abc import Sequence
from itertools import permutations


def _set(names: str) -> frozenset[str]:
    return frozenset(names.split())


KONECT = re.compile(r"%\s*(sym|asym|bip)(\s+\w+)?\s*$")  # the first line of its files
SOURCES = _set("source src from pre presynaptic presyn sender origin citing follower")
TARGETS = _set(
    "target tgt trg dst dest destination to post postsynaptic postsyn receiver recipient "
    "cited followee"
)
WEIGHTS = [
    _set("weight weights edgeweight"),
    _set("syncount synapsecount synapses nsyn nsynapses numsynapses"),
    _set("w count counts value strength streamlines frequency freq"),
]
"""In order of preference."""
BOOKKEEPING = _set(
    "id index unnamed key label type time timestamp ts date year start end roi layer"
)
"""A number under one of these words counts or dates a row, and is no weight."""
KINDS_OF_NODE = _set(
    "id name node vertex user item gene protein neuron cell region author paper document doc term "
    "word actor movie person event customer product parent child ego alter head tail hashtag tag"
)
NODE_IDS = ("node", "nodeid", "id", "rootid", "ptrootid", "bodyid", "vertex", "vertexid", "nodes")
"""In order of preference."""

_MATES = [
    ("1", "2"),
    ("a", "b"),
    ("u", "v"),
    ("i", "j"),
    ("row", "col"),
    ("row", "column"),
    ("start", "end"),
]
_USUAL = [("source", "target"), ("from", "to"), ("src", "dst"), ("pre", "post")]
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
    for (source, first), (target, second) in permutations(enumerate(split), 2):
        if len(first - second) == len(second - first) == 1:
            (mark,), (mate,) = first - second, second - first
            if rank := _rank(mark, mate, first & second, split):
                ranked.setdefault(rank, []).append((source, target))
    return ranked[min(ranked)] if ranked else []


def _rank(
    mark: str, mate: str, rest: frozenset[str], names: list[frozenset[str]]
) -> tuple[bool, ...]:
    """How good two names are that differ in one word. The least is best; nothing is no pair."""
    is_directed = mark in SOURCES and mate in TARGETS
    if not is_directed:
        # Not score_1 and score_2, the times start and end, or V1 and V2 in a run of such names.
        is_node = all(word in _OF_A_NODE | KINDS_OF_NODE or len(word) == 1 for word in rest)
        is_run = mark == "1" and (rest | {"0"} in names or rest | {"3"} in names)
        if (mark, mate) not in _MATES or not is_node or is_run or (mark == "start" and not rest):
            return ()
    # A neuron's id comes before its supervoxel's, and that before its type.
    is_property = not rest <= _OF_A_NODE
    return (
        is_property and "id" not in rest,
        is_property,
        not is_directed,
        (mark, mate) not in _USUAL,
    )


def names_direction(names: Sequence[str]) -> bool:
    """Whether a row has words for both ends of an edge, such as from and to."""
    return any(end_named(names[a]) < 0 < end_named(names[b]) for a, b in known_pairs(names))
