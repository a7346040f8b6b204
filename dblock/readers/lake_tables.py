"""Folders of Parquet that keep their deleted files, with a log that says which are current.

Delta Lake's log is replayed. Iceberg's and Hudi's tables are refused.
"""

import json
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
) -> dict[str, Partition] | None:
    """Those of the ``parts`` below a folder that its table holds now, or None if it is no table.

    ``is_whole`` says that they are all of the folder's files, and not the matches of a pattern.
    """
    if not any(part.endswith(".parquet") for part in parts):
        return None
    root = root.rstrip("/")
    table = re.sub(r"(/[^/=]+=[^/]*)+$", "", root)  # The folder may be one of its partitions.
    name, log = files.redact(url_of(table)), f"{table}/_delta_log"
    if not (entries := files.names_in(url_of(log))):
        _refuse_other_tables(table, parts, url_of)
        return None
    try:
        added = _replayed(name, entries, lambda entry: files.read_bytes(url_of(f"{log}/{entry}")))
        current = {f"{table}/{unquote(path)}": _partition(add) for path, add in added.items()}
    except InputError:
        raise
    except (ValueError, LookupError, TypeError, AttributeError, pa.ArrowException) as error:
        raise InputError(
            f"The log of the Delta Lake table {name} is damaged ({error}). Copy it again."
        ) from error
    for part in current if is_whole else ():
        if part.startswith(f"{root}/") and part not in parts:
            raise InputError(
                f"The Delta Lake table {name} lacks its file {part.removeprefix(table + '/')}. "
                "Copy the whole table again."
            )
    if not (kept := {part: current[part] for part in parts if part in current}):
        raise InputError(f"The Delta Lake table {name} has no rows there now. Check the path.")
    return kept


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
