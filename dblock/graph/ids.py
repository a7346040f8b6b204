"""Node ids: int64 where every one is a plainly written integer, and text otherwise."""

from collections.abc import Iterator, Sequence
from decimal import Decimal
from itertools import islice
from warnings import warn

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dblock.errors import DblockWarning, InputError
from dblock.graph.arrow import Column, text_array, to_arrow, to_numpy, whole
from dblock.graph.id_codes import codes_of
from dblock.graph.spool import Spool, converted, is_text, pieces

TEXT = pa.large_string()
EXACT_FLOATS = 2**53  # Past this, a float64 skips integers.
SPREADSHEET_DIGITS = 15
FEW_STRAYS = 3
EVIDENCE_BITS = 40  # Exact ids look rounded by a chance of less than 2⁻⁴⁰.

# 1E5 and 2310009E13 are names (of wells, of genes): a float has a point, or a sign after the e.
# 1.000 may be a thousand.
_FLOAT = r"-?(0|[1-9]\d{0,30})(\.\d{1,30}[eE][+-]?\d\d?|[eE]\+\d\d?|\.00?|\.0{4,30})"
_WHOLE_NUMBER = rf"^({_FLOAT}|0|-?[1-9]\d{{0,14}})$"
# From 10¹¹ on, a spreadsheet saves 1.23457E+11.
_LONG_FLOAT = r"^-?([1-9]([.,]\d{1,30}[eE]\+?|[eE]\+)0?(1[1-9]|2\d)|[1-9]\d{15,30}[.,]0+)$"
_NO_BREAK_SPACE = "[\u00a0\u2007\u202f]"


def as_ids(column: Column) -> pa.Array:
    """A column without nulls as ids, in the same order."""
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


def as_id_column(column: Column) -> Column:
    """Like `as_ids`, for a column that may be too large for memory. Its text is never joined."""
    if pa.types.is_dictionary(column.type):
        column = converted(column, column.type.value_type)
    if not is_text(column.type):
        return as_ids(column)
    integers = []
    for piece in pieces(column):
        if (numbers := _plain_integers(piece)) is None:
            return converted(column, TEXT)
        integers.append(numbers)
    return whole(pa.chunked_array(integers, pa.int64()))


def alike(columns: Sequence[Column]) -> list[Column]:
    """Columns of ids, all as text if any is."""
    numeric = all(column.type == pa.int64() for column in columns)
    return [column if numeric else converted(column, TEXT) for column in columns]


def end_to_end(columns: Sequence[Column]) -> pa.ChunkedArray:
    """Columns of ids as one, without a copy where they are alike."""
    columns = alike(columns)
    chunks = [chunk for column in columns for chunk in getattr(column, "chunks", [column])]
    return pa.chunked_array(chunks, columns[0].type)


def find(ids: Column, among: Column) -> np.ndarray:
    """Where each of ``ids`` first stands in ``among``, or -1."""
    count, codes = codes_of(end_to_end([among, ids]))
    return _first_places(count, codes[: len(among)])[codes[len(among) :]]


def first_repeat(ids: Column) -> object | None:
    count, codes = codes_of(end_to_end([ids]))
    if count == len(ids):
        return None
    return ids[(_first_places(count, codes)[codes] != np.arange(len(ids))).argmax()].as_py()


def restored(ids: Column) -> Column:
    """Ids with 7.0 and 1e+05 as the integers they were, if all are integers. Refuses lost digits.

    It is a judgement of a graph's ids together, never of one batch.
    """
    if ids.type == TEXT:
        for spelled in (cell for some in matching(ids, _LONG_FLOAT) for cell in some.to_pylist()):
            number = Decimal(spelled.replace(",", "."))
            if abs(number) >= EXACT_FLOATS or int(number.as_tuple().exponent) > 0:
                raise rounded(spelled)
        if not len(ids) or any(map(len, matching(ids, _WHOLE_NUMBER, invert=True))):
            return ids
        floats = pa.concat_arrays([piece.cast(pa.float64()) for piece in pieces(ids)])
        ids = _from_floats(floats, otherwise=ids)
    if ids.type == pa.int64():
        _refuse_round_endings(to_numpy(ids))
    return ids


def remark_on(ids: Column) -> None:
    """Warn of a few words among numbers, and refuse two ids that nobody could tell apart."""
    samples = (some[: FEW_STRAYS + 1] for some in matching(ids, r"^-?\d+$", invert=True))
    others = list(islice((cell for some in samples for cell in some.to_pylist()), FEW_STRAYS + 1))
    if 0 < len(others) <= min(FEW_STRAYS, len(ids) // 4):
        strays = ", ".join(repr(stray[:40]) for stray in others)
        warn(
            f"Every id is a number but {strays}. If that is no node, drop its rows.",
            DblockWarning,
            stacklevel=2,
        )
    accented = (piece.filter(pc.invert(pc.string_is_ascii(piece))) for piece in pieces(ids))
    normalized = Spool().column((pc.utf8_normalize(some, "NFD") for some in accented), TEXT)
    if twice := first_repeat(normalized):
        raise InputError(
            f"Two ids both read {twice}, with the accents encoded differently. Normalise the file "
            "to Unicode NFC, or rename one if they are two nodes."
        )


def check_spaces(ids: Column) -> None:
    """Refuse an id that is another but for no-break spaces, which come with text from the web."""
    spaced = (
        pc.replace_substring_regex(some, _NO_BREAK_SPACE, " ")
        for some in matching(ids, _NO_BREAK_SPACE)
    )
    plain = Spool().column(spaced, TEXT)
    if len(plain) and (places := find(plain, ids)).max() >= 0:
        raise InputError(
            f"Two ids both read {ids[places.max()].as_py()!r}, and one has a no-break space. "
            "Replace those with plain spaces, or rename one if they are two nodes."
        )


def rounded(example: object) -> InputError:
    return InputError(
        f"Ids such as {example} were rounded through floating point (by a spreadsheet, or a float "
        "column), so different nodes may now share one. Export them again from their origin, as "
        "integers or text. If they are exact, put a letter before each."
    )


def _first_places(count: int, codes: np.ndarray) -> np.ndarray:
    """Where each of ``count`` codes first stands, or -1."""
    places = np.full(count, -1, np.int32)  # Seen unsigned, that is past every place.
    np.minimum.at(places.view(np.uint32), codes, np.arange(len(codes), dtype=np.uint32))
    return places


def matching(ids: Column, pattern: str, invert: bool = False) -> Iterator[pa.Array]:
    """For each piece of a column, the ids that match a pattern, or those that do not."""
    for piece in pieces(ids):
        matches = pc.match_substring_regex(piece, pattern)
        yield piece.filter(pc.invert(matches) if invert else matches)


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


def _from_floats(floats: pa.Array, otherwise: Column | None = None) -> Column:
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
