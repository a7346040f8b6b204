"""The levels of a result's tree that become columns of the labels file."""

import re
from collections.abc import Sequence
from numbers import Integral

import numpy as np

from dblock.errors import InputError
from dblock.runtime.job import note
from dblock.runtime.notes import Topic

Levels = Sequence[int] | int | str | None


def level_numbers(levels: Levels) -> list[int]:
    """The numbers of clusters that were asked for, each once."""
    if levels is None:
        return []
    given: list = (
        levels.split(",") if isinstance(levels, str) else list(np.ravel(np.array(levels, object)))
    )
    numbers = [
        int(level) if isinstance(level, str) and level.strip().isdecimal() else level
        for level in given
    ]
    if not all(isinstance(number, Integral) and int(number) > 0 for number in numbers):
        raise InputError(
            f"The levels (--levels) are numbers of clusters, as in 4,16,64; they are {levels!r}."
        )
    return list(dict.fromkeys(map(int, numbers)))


def levels_among(columns: Sequence[str]) -> dict[str, int]:
    """The columns that hold cuts of the tree, each with its number of clusters."""
    return {name: int(name[8:]) for name in columns if re.fullmatch(r"cluster_\d+", name)}


def name_levels(levels: list[int]) -> None:
    if levels:
        note(f"Other levels worth a look: --levels {','.join(map(str, levels))}", Topic.K)
