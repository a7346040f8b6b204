"""Names that a spreadsheet has made dates, as it does with the genes SEPT2 and MARCH1."""

from itertools import islice
from warnings import warn

from dblock.errors import DblockWarning, InputError
from dblock.graph.arrow import Column
from dblock.graph.ids import matching
from dblock.graph.spool import is_text

MOST_DATES = 60  # About thirty genes read as dates, and a file may spell each in two ways.

# As spreadsheets shorten them, in the languages of western Europe.
_MONTH = (
    r"(?i:jan|feb|févr|m[aä]r|mars|mrz|mrt|a[pbv]r|ma[iy]|ju[nl]|aug|sept?|set|o[ck]t|ott|nov"
    r"|d[eéi][cz])\.?"
)
_DATE = (
    rf"^(\d\d?(-|/|\. ?| ){_MONTH}([-/ ]\d{{2,4}})?|{_MONTH}[-/ ](\d\d|\d{{4}})"
    r"|(19|20)\d\d[-/]\d\d?[-/]\d\d?|\d\d?/\d\d?/(19|20)?\d\d|\d\d\.\d\d\.(19|20)\d\d)"
    r"([ T]0?0:00(:00)?)?$"
)
_GENE = r"^([A-Z][A-Z0-9]{1,9}(-[A-Z0-9]{1,4})?|[A-Z][a-z]{1,7}\d{1,3}[a-z]?\d?)$"  # TP53, Trp53


def check_no_dates(ids: Column) -> None:
    """Refuse a few dates among the symbols of genes, and warn of a few among other names.

    MARC1 and MARCH1 become one date, so the names cannot be put back.
    """
    if not is_text(ids.type):
        return
    matches = (some[: MOST_DATES + 1].to_pylist() for some in matching(ids, _DATE))
    dates = list(islice((date for some in matches for date in some), MOST_DATES + 1))
    if not dates or len(dates) > min(MOST_DATES, len(ids) / 2):
        return
    listed = ", ".join(dates[:5]) + (", …" if len(dates) > 5 else "")
    cure = "Put the names back, in cells that are formatted as text."
    if 2 * sum(map(len, matching(ids, _GENE))) > len(ids) - len(dates):
        raise InputError(
            f"Some ids are dates ({listed}). A spreadsheet makes those of genes such as SEPT2 and "
            f"MARCH1, and may give two genes one date. {cure} If the dates are meant, put a "
            "letter before each."
        )
    warn(
        f"Some ids are dates ({listed}), which a spreadsheet may have made of names such as SEPT2. "
        f"They are read as nodes. {cure}",
        DblockWarning,
        stacklevel=2,
    )
