"""The scans of a study, from a table with a row for each."""

import csv
import hashlib
import re
from dataclasses import dataclass
from pathlib import Path

from dblock.errors import InputError

REQUIRED, OPTIONAL = ("scan", "graph"), ("subject", "nodes", "atlas")
STEM_LENGTH = 64


@dataclass(frozen=True)
class Scan:
    name: str
    graph: str
    subject: str | None = None
    nodes: str | None = None
    atlas: str | None = None

    @property
    def stem(self) -> str:
        """The name as that of a folder: itself if it is plain, or its plain part and a digest."""
        plain = re.sub(r"[^A-Za-z0-9._-]+", "_", self.name)[:STEM_LENGTH].strip("._-")
        if plain == self.name:
            return plain
        return f"{plain or 'scan'}+{hashlib.sha256(self.name.encode()).hexdigest()[:12]}"


def read_manifest(file: Path, atlas: str | None) -> list[Scan]:
    """The scans, with each subject's next to each other. ``atlas`` serves those that have none."""
    scans, seen = [], set()
    for place, row in _rows(file):
        if empty := [column for column in REQUIRED if not row.get(column)]:
            raise InputError(f"{place} has no {empty[0]}. Fill it in, or drop the row.")
        if not "".join(row.values()).isprintable():
            raise InputError(f"{place} has a line break or a control character. Take it out.")
        # Some file systems do not tell capitals from small letters.
        if row["scan"].casefold() in seen:
            raise InputError(f"{place} repeats the name {row['scan']}. Give each scan its own.")
        seen.add(row["scan"].casefold())
        graph, nodes, own = (_path(row.get(key), file) for key in ("graph", "nodes", "atlas"))
        scans.append(Scan(row["scan"], graph, row.get("subject") or None, nodes, own or atlas))
    if not scans:
        raise InputError(f"{file} lists no scans. Add a row for each.")
    subjects = [scan.subject for scan in scans]
    return sorted(scans, key=lambda scan: subjects.index(scan.subject))


def _rows(file: Path) -> list[tuple[str, dict[str, str]]]:
    """Where each row is, and its cells as text: the scan 007 is not the scan 7."""
    try:
        with file.open(encoding="utf-8-sig", newline="") as stream:
            delimiter = max(",\t;", key=stream.readline().count)
            stream.seek(0)
            lines = [
                [cell.strip() for cell in row] for row in csv.reader(stream, delimiter=delimiter)
            ]
    except (UnicodeError, csv.Error):
        raise InputError(f"{file} is not a table in UTF-8. Save it as CSV in UTF-8.") from None
    header = [name.lower() for name in lines[0]] if lines else []
    if absent := [name for name in REQUIRED if name not in header]:
        raise InputError(
            f"{file} has no column {absent[0]}. Its first line names the columns "
            f"{' and '.join(REQUIRED)}, and any of {', '.join(OPTIONAL)}."
        )
    if unused := [name for name in header if name and name not in REQUIRED + OPTIONAL]:
        print(f"The manifest's columns {unused} are not used.")
    rows = []
    for number, cells in enumerate(lines[1:], 2):
        place, row = f"Row {number} of {file}", dict(zip(header, cells, strict=False))
        if any(cells[len(header) :]):
            raise InputError(f"{place} has more cells than columns. Quote those with commas.")
        if any(cells):
            rows.append((place, {name: row.get(name, "") for name in REQUIRED + OPTIONAL}))
    return rows


def _path(cell: str | None, manifest: Path) -> str | None:
    if not cell or "://" in cell:
        return cell or None
    return str((manifest.parent / Path(cell).expanduser()).absolute())
