"""Folders of Parquet that keep their deleted files, with a log that says which are current.

Delta Lake's log is replayed. Iceberg's and Hudi's tables are refused.
"""

import json
import posixpath
import re
from collections import defaultdict
from collections.abc import Callable, Collection, Iterator
from typing import Any
from urllib.parse import unquote

import pyarrow as pa

from dblock.errors import InputError
from dblock.storage import files

Partition = tuple[tuple[str, str], ...]
Action = dict[str, Any]

NULL_FOLDER = "__HIVE_DEFAULT_PARTITION__"
_ACTIONS = ("add", "metaData", "protocol", "sidecar")
# A table may allow these and still be plain Parquet. The use of the first two is refused.
_KNOWN_FEATURES = (
    "deletionVectors|columnMapping|timestampNtz|typeWidening|v2Checkpoint|vacuumProtocolCheck"
    "|variant"
)
_EXPORT = "Export its rows as plain Parquet, and read that."


def current_parts(
    root: str, parts: Collection[str], url_of: Callable[[str], str], *, is_whole: bool
) -> dict[str, Partition]:
    """The ``parts`` below a folder, less those that a table there no longer holds.

    ``is_whole`` says that they are all of the folder's files, and not the matches of a pattern.
    """
    kept = {part: _partition_of_path(part.removeprefix(root)) for part in parts}
    # The folder may be a table, one of its partitions, or a folder of tables.
    folders = {posixpath.dirname(part) for part in parts if part.endswith(".parquet")}
    folders |= {root.rstrip("/")} if folders else set()
    for table in sorted({re.sub(r"((^|/)[^/=]+=[^/]*)+$", "", folder) for folder in folders}):
        if (current := _files_of_table(table, url_of)) is None:
            _refuse_other_tables(table, parts, url_of)
            continue
        name, inside = files.redact(url_of(table)), posixpath.join(table, "")
        for part in current if is_whole else ():
            if part.startswith(posixpath.join(root, "")) and part not in parts:
                raise InputError(
                    f"The Delta Lake table {name} lacks its file {part.removeprefix(inside)}. "
                    "Copy the whole table again."
                )
        kept = {
            part: current.get(part, partition)
            for part, partition in kept.items()
            if part in current or not part.startswith(inside)
        }
        if not kept:
            raise InputError(f"The Delta Lake table {name} has no rows there now. Check the path.")
    return kept


def _files_of_table(table: str, url_of: Callable[[str], str]) -> dict[str, Partition] | None:
    """The files that a Delta Lake table holds now, or None if the folder is no such table."""
    name, log = files.redact(url_of(table)), posixpath.join(table, "_delta_log")
    if not (entries := files.names_in(url_of(log))):
        return None
    try:
        added = _replayed(name, entries, lambda entry: files.read_bytes(url_of(f"{log}/{entry}")))
        return {posixpath.join(table, unquote(path)): _partition(added[path]) for path in added}
    except InputError:
        raise
    except (ValueError, LookupError, TypeError, AttributeError, pa.ArrowException) as error:
        raise InputError(
            f"The log of the Delta Lake table {name} is damaged ({error}). Copy it again."
        ) from error


def _refuse_other_tables(table: str, parts: Collection[str], url_of: Callable[[str], str]) -> None:
    beside_data = url_of(f"{table.removesuffix('/data')}/metadata")
    has_data = any(part.startswith(f"{table.removesuffix('/data')}/data/") for part in parts)
    if has_data and any(name.endswith(".metadata.json") for name in files.names_in(beside_data)):
        kind = "an Iceberg"
    elif files.details(url_of(f"{table}/.hoodie")):
        kind = "a Hudi"
    else:
        return
    raise InputError(
        f"{files.redact(url_of(table))} belongs to {kind} table, whose files may hold deleted "
        f"rows. {_EXPORT}"
    )


def _replayed(name: str, entries: list[str], read: Callable[[str], bytes]) -> dict[str, Action]:
    """The files of the table's latest version, each with the action that added it."""
    added: dict[str, Action] = {}
    mapping, features = "none", list[str]()
    for entry in _entries_to_replay(name, entries):
        # A commit may remove a file and add it again, with some of its rows marked as deleted.
        for action in sorted(_actions(entry, read), key=lambda action: "remove" not in action):
            if add := action.get("add"):
                added[add["path"]] = {k: add.get(k) for k in ("partitionValues", "deletionVector")}
            elif remove := action.get("remove"):
                added.pop(remove["path"], None)
            elif metadata := action.get("metaData"):
                settings = dict(metadata.get("configuration") or {})
                mapping = settings.get("delta.columnMapping.mode", "none")
            elif protocol := action.get("protocol"):
                features = protocol.get("readerFeatures") or []
    unread = [feature for feature in features if not re.match(_KNOWN_FEATURES, feature)]
    unread += ["column mapping"] * (mapping != "none")
    unread += ["deletion vectors"] * any(add["deletionVector"] for add in added.values())
    unread += ["files outside its folder"] * any(re.match(r"/|\w+:/", path) for path in added)
    if unread:
        raise InputError(
            f"{name} is a Delta Lake table with {unread[0]}, which dblock does not read. {_EXPORT}"
        )
    return added


def _entries_to_replay(name: str, entries: list[str]) -> list[str]:
    """The latest whole checkpoint, and the commits since."""
    commits: dict[int, str] = {}
    checkpoints: dict[tuple[int, int], list[str]] = defaultdict(list)
    for entry in sorted(entries):
        if re.fullmatch(r"\d{20}\.json", entry):
            commits[int(entry[:20])] = entry
        elif piece := re.fullmatch(
            r"\d{20}\.checkpoint(\.\d+\.(\d+)|\.[\w-]+)?\.(parquet|json)", entry
        ):
            checkpoints[int(entry[:20]), int(piece[2] or 1)].append(entry)
    whole = [key for key, pieces in checkpoints.items() if len(pieces) >= key[1]]
    version, count = max(whole, default=(-1, 0))
    since = range(version + 1, max(commits, default=version) + 1)
    if (absent := next((number for number in since if number not in commits), None)) is not None:
        raise InputError(
            f"The log of the Delta Lake table {name} lacks version {absent}. Copy the whole table "
            "again."
        )
    return [*checkpoints[version, count][:count], *(commits[number] for number in since)]


def _actions(entry: str, read: Callable[[str], bytes]) -> Iterator[Action]:
    if entry.endswith(".json"):
        actions = [json.loads(line) for line in read(entry).splitlines() if line.strip()]
    else:
        from pyarrow import parquet

        checkpoint = parquet.ParquetFile(pa.BufferReader(read(entry)))
        columns = [column for column in _ACTIONS if column in checkpoint.schema_arrow.names]
        actions = checkpoint.read(columns).to_pylist()
    for action in actions:
        if (sidecar := action.get("sidecar")) and not entry.startswith("_sidecars/"):
            yield from _actions(f"_sidecars/{unquote(sidecar['path']).rpartition('/')[2]}", read)
        else:
            yield action


def _partition(add: Action) -> Partition:
    values = dict(add["partitionValues"] or {})
    return tuple((column, value or NULL_FOLDER) for column, value in values.items())


def _partition_of_path(path: str) -> Partition:
    folders = re.findall(r"([^/=]+)=([^/]*)(?=/)", path)
    return tuple((unquote(name), unquote(value)) for name, value in folders)
