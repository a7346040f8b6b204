"""Whether a column of numbers with no name could be times or years, and so no weights."""

import re
from collections.abc import Sequence

import numpy as np

from dblock.readers.text.numbers import DECIMAL

UNIX_SECONDS = (6e8, 2.2e9)  # 1989 to 2039
CALENDARS = [
    *((1500 * 100**fields, 2100 * 100**fields) for fields in range(6)),  # 2024, 202401, 20240131…
    *((UNIX_SECONDS[0] * 1000**step, UNIX_SECONDS[1] * 1000**step) for step in range(4)),
]
"""The ranges of years, of dates written as one number, and of Unix times down to nanoseconds."""
FEWEST_ROWS = 8  # This many different weights ascend by a chance of 1 in 40,000.
LARGE = 1000  # Scores stay below this, and counts that pass it have a long tail.
LEAST_MEDIAN = 0.25  # of the range. The median of times is near 0.5, and of counts under 0.2.


def could_be_times(cells: Sequence[str], pairs: Sequence[tuple[str, str]] = ()) -> bool:
    """Whether numbers are dates, ascend, or spread as evenly as a clock's. ``pairs`` are the ends
    of the same rows: a log of events repeats them, and a list of weights does not.
    """
    values = _values(cells)
    if not len(values) or values.min() < 0 or values.max() <= 1:
        return False
    if are_dates(cells):
        return True
    if len(values) < FEWEST_ROWS:
        return False
    low, median, high = np.quantile(values, [0, 0.5, 1])
    is_varied = len(set(values)) >= min(len(values) / 2, 20)
    is_even = is_varied and median - low >= LEAST_MEDIAN * (high - low)
    is_log = 2 * len(set(pairs)) < len(pairs) and high > 100
    return ascend(cells) or bool(is_even and (median > LARGE or is_log))


def are_dates(cells: Sequence[str]) -> bool:
    """Whether all numbers lie in one of the `CALENDARS`. An unknown date is often written as 0."""
    values = _values(cells)
    known = values[values > 0]
    return len(known) > 0 and any(((a <= known) & (known <= b)).all() for a, b in CALENDARS)


def ascend(cells: Sequence[str]) -> bool:
    values = _values(cells)
    return len(set(values)) > 2 and bool((np.diff(values) >= 0).all())


def _values(cells: Sequence[str]) -> np.ndarray:
    """The cells that are plain numbers. No clock groups its digits."""
    values = [float(cell.replace(",", ".")) for cell in cells if re.fullmatch(DECIMAL, cell)]
    return np.array(values).clip(-1e300, 1e300)
