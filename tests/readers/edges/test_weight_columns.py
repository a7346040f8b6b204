"""Numbers beside the ends are weights only where that is safe. Anything else is asked about."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from dblock import as_graph
from dblock.errors import InputError
from tests.readers.seen import edges_of

pytestmark = pytest.mark.filterwarnings("error::dblock.errors.DblockWarning")

RNG = np.random.default_rng(0)
PAIRS = [(u, v) for u in range(12) for v in range(u + 1, 12)]
PLAIN, N = dict.fromkeys(PAIRS, 1), len(PAIRS)
COUNTS = RNG.geometric(0.3, N)
TIMES = {
    "seconds from 0": RNG.integers(0, 10**6, N),
    "steps": np.arange(N) // 10,
    "fractions of seconds": RNG.random(N).cumsum().round(3),
    "years": RNG.integers(1990, 2020, N),
    "years, or 0": RNG.choice([0, 1999, 2004], N),
    "dates": 20240100 + RNG.integers(1, 29, N),
    "Unix milliseconds": 1_700_000_000_000 + RNG.geometric(0.001, N),
    "a spreadsheet's days": RNG.integers(44000, 45000, N),
}
WEIGHTS = {
    "counts": COUNTS,
    "counts, the largest first": np.sort(COUNTS)[::-1],
    "streamlines": RNG.lognormal(7, 1.5, N).astype(int) + 1,
    "similarities, the least first": np.sort(RNG.integers(1, 64, N)) / 64,
    "scores": RNG.integers(150, 1000, N),
}


def text_of(values, form="{u} {v} {x}"):
    rows = zip(PAIRS, values, strict=True)
    return "".join(form.format(u=u, v=v, x=x) + "\n" for (u, v), x in rows)


@pytest.mark.parametrize("kind", TIMES)
def test_unnamed_times_are_asked_about(kind, read):
    with pytest.raises(InputError, match=r'Column 3 .* times or years.*weight="none".*weight=3'):
        read(text_of(TIMES[kind]))


@pytest.mark.parametrize("kind", WEIGHTS)
def test_unnamed_counts_and_similarities_are_weights(kind, read):
    assert edges_of(read(text_of(WEIGHTS[kind]))) == dict(zip(PAIRS, WEIGHTS[kind], strict=True))


def test_either_answer_about_times_is_followed(read):
    text = text_of(TIMES["years"])
    assert edges_of(read(text, weight="none")) == PLAIN
    assert read(text, weight=3).total_weight == TIMES["years"].sum()


def test_a_log_of_contacts_on_unsorted_days_is_asked_about(read):
    with pytest.raises(InputError, match="times or years"):
        read("".join(text_of(RNG.integers(0, 365, N)) for _ in range(3)))


@pytest.mark.parametrize("names", [[0, 1, 2], ["V1", "V2", "V3"]])
@pytest.mark.parametrize("kind", [pd.DataFrame, dd.from_pandas, pa.Table.from_pandas])
def test_the_names_that_programs_make_up_are_no_names(names, kind):
    def table(values):
        return kind(pd.DataFrame(np.column_stack([PAIRS, values]), columns=names))

    assert as_graph(table(COUNTS)).total_weight == COUNTS.sum()
    with pytest.raises(InputError, match="times or years"):
        as_graph(table(TIMES["years"]))


@pytest.mark.parametrize("kind", ["ticks", "years"])
def test_times_before_the_ends_are_no_weights(kind, read):
    text = text_of(TIMES.get(kind, 20 * np.arange(1, N + 1)), "{x}\t{u}\t{v}")
    with pytest.raises(InputError, match="source=2 and target=3"):
        read(text)
    assert edges_of(read(text, source=2, target=3)) == PLAIN


@pytest.mark.parametrize("name", ["distance", "urls", "fiber length", "age"])
def test_an_unknown_name_is_asked_about(name, read):
    text = f"source,target,{name}\n1,2,7\n"
    with pytest.raises(InputError, match=f"weight='{name}'.*weight=\"none\""):
        read(text)
    assert edges_of(read(text, weight=name)) == {(1, 2): 7}


@pytest.mark.parametrize("name", ["n", "score", "n_calls", "cosineSimilarity", "norm_weight", "r"])
def test_counts_and_similarities_are_known_by_name(name, read):
    assert edges_of(read(f"source,target,distance,{name}\n1,2,9,7\n")) == {(1, 2): 7}


def test_weights_that_most_rows_lack_are_asked_about(read):
    text = text_of([""] * (N - 1) + [0.5])
    with pytest.raises(InputError, match="weights are missing"):
        read(text)
    assert edges_of(read(text, weight="none")) == PLAIN
    with pytest.raises(InputError, match=r'line 1 .*weight is missing.*weight="none"'):
        read(text_of([""] + [0.5] * (N - 1)))


@pytest.mark.parametrize("line", [f"12 {N} 1", f"12 {N} 001", f"{N} 12", f"12 {N} 11 1"])
def test_a_count_line_with_flags_is_no_edge(line, read):
    assert edges_of(read(f"{line}\n{text_of(COUNTS)}")) == dict(zip(PAIRS, COUNTS, strict=True))
