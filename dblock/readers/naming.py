"""What the names of an edge list's columns say, by the vocabulary."""

import re
from collections.abc import Sequence
from itertools import permutations

from dblock.readers import vocabulary as known
from dblock.readers.vocabulary import squeezed, words

_MOST_NAMES = 100


def stems(name: str) -> set[str]:
    """A name's words, also without a plural or a joined id: movies and movieid hold movie."""
    return {word.removesuffix(end) for word in words(name) for end in ("", "s", "id", "name")}


def is_weight_name(name: str) -> bool:
    return any(squeezed(name) in names for names in known.WEIGHTS)


def names_strength(name: str) -> bool:
    """Whether this names a count or a similarity, such as n_calls or cosine_sim."""
    parts = words(name)
    if {"distance", "dist", "length"}.intersection(parts):
        return False
    is_count = len(parts) > 1 and parts[0] in known.COUNTING
    return is_count or squeezed(name) in known.OTHER_WEIGHTS or bool(known.STRENGTHS & set(parts))


def is_placeholder(name: str) -> bool:
    """Whether this is no name, or one that a program gives when there is none, such as V3."""
    return bool(re.fullmatch(r"((v|x|c|f|col|column|field|var)?\d+)?", squeezed(name)))


def is_never_weight(name: str) -> bool:
    is_listed = squeezed(name) in known.DETECTION_SCORES | known.BOOKKEEPING | known.GRAPH_NAMES
    return is_listed or bool(end_named(name) or known.NO_WEIGHTS.intersection(words(name)))


def is_never_end(name: str) -> bool:
    """Whether this names a weight, a p-value, a time or a relation, and no node."""
    name_words = set(words(name))
    is_measure = is_weight_name(name) or squeezed(name) in known.P_VALUES - {"p"}
    is_other = name_words & (known.TIMES | {"weight", "score"}) or (
        name_words and name_words <= known.RELATIONS
    )
    return is_measure or (bool(is_other) and not end_named(name))


def end_named(name: str) -> int:
    """-1 for the name of a source, 1 for that of a target, and 0 for any other."""
    name_words = words(name)
    return known.SOURCES.isdisjoint(name_words) - known.TARGETS.isdisjoint(name_words)


def kinds_named(name: str) -> set[int]:
    """The places in `KINDS` of the kinds of thing that a name mentions."""
    return {place for place, kind in enumerate(known.KINDS) if kind & stems(name)}


def names_node_ids(name: str) -> bool:
    """Whether this names a column of nodes, such as bodyId or gene, and not of edges or rows."""
    parts = stems(name)
    is_of_edges = bool(parts & {"edge", "link", "row", "synapse", "interaction"})
    return bool(parts & known.KINDS_OF_NODE) and not is_of_edges


def name_two_kinds(first: str, second: str) -> bool:
    kinds = kinds_named(first), kinds_named(second)
    return all(kinds) and kinds[0].isdisjoint(kinds[1])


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


def names_direction(names: Sequence[str]) -> bool:
    """Whether a row has words for both ends of an edge, such as from and to."""
    return any(end_named(names[a]) < 0 < end_named(names[b]) for a, b in known_pairs(names))


def _rank(
    mark: str, mate: str, rest: frozenset[str], names: list[frozenset[str]]
) -> tuple[bool, ...]:
    """How good two names are that differ in one word. The least is best; nothing is no pair."""
    is_directed = mark in known.SOURCES and mate in known.TARGETS
    if not is_directed:
        # Not score_1 and score_2, the times start and end, or V1 and V2 in a run of such names.
        others = rest - known.OF_A_NODE - known.KINDS_OF_NODE - known.NAMING
        is_run = mark == "1" and (rest | {"0"} in names or rest | {"3"} in names)
        is_span = mark == "start" and not rest
        if (mark, mate) not in known.MATES or is_run or is_span or any(w[1:] for w in others):
            return ()
    elif rest & (known.TIMES | {"weight"}):
        return ()
    # A neuron's id comes before its supervoxel's, and that before its type.
    is_property = not rest <= known.OF_A_NODE
    return (
        is_property and "id" not in rest,
        is_property,
        not is_directed,
        (mark, mate) not in known.USUAL_ENDS,
    )
