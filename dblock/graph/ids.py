"""Node ids: int64 where every one is a plainly written integer, and text otherwise."""

from collections.abc import Sequence
from decimal import Decimal
from warnings import warn

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dblock.errors import DblockWarning, InputError
from dblock.graph.arrow import Column, text_array, to_arrow, to_numpy, whole

TEXT = pa.large_string()
EXACT_FLOATS = 2**53  # Past this, a float64 skips integers.
SPREADSHEET_DIGITS = 15
FEW_STRAYS = 3
EVIDENCE_BITS = 40  # Exact ids look rounded by a chance of less than 2⁻⁴⁰.

# 1E5 and 2310009E13 are names (of wells, of genes): a float has a point, or a sign after the e.
# 1.000 may be a thousand.
_FLOAT = r"-?(0|[1-9]\d{0,30})(\.\d{1,30}[eE][+-]?\d\d?|[eE]\+\d\d?|\.00?|\.0{4,30})"
# From 10¹¹ on, a spreadsheet saves 1.23457E+11.
_LONG_FLOAT = r"^-?([1-9]([.,]\d{1,30}[eE]\+?|[eE]\+)0?(1[1-9]|2\d)|[1-9]\d{15,30}[.,]0+)$"


def as_ids(column: Column) -> pa.Array:
    """A column without gaps as ids, in the same order."""
    ids = whole(column)
    if pa.types.is_dictionary(ids.type):
        ids = ids.dictionary_decode()
    if pa.types.is_floating(ids.type):
        return _from_floats(ids)
    if pa.types.is_integer(ids.type):
        fits = ids.type != pa.uint64() or to_numpy(ids).max(initial=0) < 2**63
        return ids.cast(pa.int64() if fits else TEXT)
    try:
        text = ids if pa.types.is_string(ids.type) else ids.cast(TEXT)
    except pa.ArrowException as error:
        raise InputError(f"Node ids are integers or text, and these are {ids.type}.") from error
    integers = _plain_integers(text)
    return text.cast(TEXT) if integers is None else integers


def alike(columns: Sequence[Column]) -> list[pa.Array]:
    """Columns of ids, all as text if any is."""
    numeric = all(column.type == pa.int64() for column in columns)
    return [whole(column if numeric else column.cast(TEXT)) for column in columns]


def distinct(columns: Sequence[Column]) -> pa.Array:
    """The ids that occur. Integers come sorted."""
    columns = alike(columns)
    if columns[0].type == TEXT:
        return pa.chunked_array(columns).unique()
    ids = np.concatenate([to_numpy(column) for column in columns])
    ids.sort()
    fresh = np.ones(len(ids), bool)
    np.not_equal(ids[1:], ids[:-1], out=fresh[1:])
    return to_arrow(ids[fresh])


def find(ids: Column, among: Column) -> np.ndarray:
    """Where each of ``ids`` first stands in ``among``, or -1."""
    wanted, known = alike([ids, among])
    places = pc.index_in(wanted, known)
    return to_numpy(places.fill_null(to_arrow(np.array([-1], np.int32))[0]))


def first_repeat(ids: Column) -> object | None:
    again = np.flatnonzero(find(ids, ids) != np.arange(len(ids)))
    return ids[again[0]].as_py() if len(again) else None


def restored(ids: pa.Array) -> pa.Array:
    """Ids with 7.0 and 1e+05 as the integers they were, if all are integers. Refuses lost digits.

    It is a judgement of a graph's ids together, never of one batch.
    """
    if ids.type == TEXT:
        for spelled in ids.filter(pc.match_substring_regex(ids, _LONG_FLOAT)).to_pylist():
            number = Decimal(spelled.replace(",", "."))
            if abs(number) >= EXACT_FLOATS or int(number.as_tuple().exponent) > 0:
                raise rounded(spelled)
        whole_numbers = pc.match_substring_regex(ids, rf"^({_FLOAT}|0|-?[1-9]\d{{0,14}})$")
        if not pc.all(whole_numbers).as_py():
            return ids
        ids = _from_floats(ids.cast(pa.float64()), otherwise=ids)
    if ids.type == pa.int64():
        _refuse_round_endings(to_numpy(ids))
    return ids


def remark_on(ids: pa.Array) -> None:
    """Warn of distinct text ids that were probably not meant so. They are kept as they are."""
    others = ids.filter(pc.invert(pc.match_substring_regex(ids, r"^-?\d+$")))
    if 0 < len(others) <= min(FEW_STRAYS, len(ids) // 4):
        strays = ", ".join(repr(stray[:40]) for stray in others.to_pylist())
        warn(
            f"Every id is a number but {strays}. If that is no node, drop its rows.",
            DblockWarning,
            stacklevel=2,
        )
    accented = ids.filter(pc.invert(pc.string_is_ascii(ids)))
    if len(accented) and (twice := first_repeat(pc.utf8_normalize(accented, "NFD"))):
        warn(
            f"Two ids both read {twice}, with the accents encoded differently, and are two nodes. "
            "To make them one, normalise the file to Unicode NFC.",
            DblockWarning,
            stacklevel=2,
        )


def rounded(example: object) -> InputError:
    return InputError(
        f"Ids such as {example} were rounded through floating point (by a spreadsheet, or a float "
        "column), so different nodes may now share one. Export them again from their origin, as "
        "integers or text. If they are exact, put a letter before each."
    )


def _plain_integers(text: pa.Array) -> pa.Array | None:
    """The integers that ``text`` spells, unless one would be written differently: 007, -0, 0x1F."""
    try:
        text[:16].cast(pa.int64())  # A cast that fails is slow, and most fail at once.
        integers = text.cast(pa.int64())
    except pa.ArrowInvalid:
        return None
    if not len(text):
        return integers
    _, bounds, letters = text.buffers()
    offsets: np.ndarray = np.frombuffer(bounds, np.int64 if text.type == TEXT else np.int32)
    offsets, letters = offsets[text.offset :][: len(text) + 1], np.frombuffer(letters, np.uint8)
    suspects = np.flatnonzero(letters[offsets[:-1]] <= ord("0"))  # A minus sorts before the digits.
    starts = offsets[suspects] + (letters[offsets[suspects]] == ord("-"))
    padded = (letters[starts] == ord("0")) & (offsets[suspects + 1] - offsets[suspects] > 1)
    return None if padded.any() else integers


def _from_floats(floats: pa.Array, otherwise: pa.Array | None = None) -> pa.Array:
    values = to_numpy(floats)
    inexact = np.abs(values) >= 2.0 ** (np.finfo(values.dtype).nmant + 1)
    if inexact.any():
        raise rounded(values[inexact.argmax()])
    if (values == np.trunc(values)).all():
        return to_arrow(values.astype(np.int64))
    return floats.cast(TEXT) if otherwise is None else otherwise


def _refuse_round_endings(ids: np.ndarray) -> None:
    """Refuse long integers that all end just where a float64 or a spreadsheet would cut them."""
    long = ids[ids >= EXACT_FLOATS]
    powers = 10 ** np.arange(19)
    binary = np.spacing(long.astype(np.float64)).astype(np.int64)
    decimal = powers[np.searchsorted(powers, long, side="right") - SPREADSHEET_DIGITS]
    for steps, base in (binary, 2), (decimal, 10):
        cut_there = not (long % steps).any() and (long % (steps * base)).any()
        if cut_there and np.log2(steps).sum() > EVIDENCE_BITS:
            raise rounded(long[0])


def ids_of(names: Sequence[object]) -> pa.Array:
    """Python objects as ids, by how they print."""
    return as_ids(text_array([str(name).encode(errors="replace") for name in names]))
