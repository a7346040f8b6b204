"""The format of a result on disk. docs/store.md describes it."""

import os
import re
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa

from dblock.graph.columns import by_name, table_of
from dblock.graph.nodes import read_table, write_table
from dblock.runtime.settings import memory_budget
from dblock.storage import files, manifest, places, publishing
from dblock.storage.arrays import ZarrArray
from dblock.storage.identity import Identity
from dblock.storage.urls import redact_text

FORMAT_VERSION = 1
CHUNK_BYTES = 2**23
_ARRAYS = ("embedding", "spectrum")
_FACTS = ("method", "parameters", "graph", "n_clusters", "n_passes", "converged", "residual")


def write_fields(result: dict[str, Any], store: files.Location, *, overwrite: bool) -> None:
    """Save the fields of a `Result`."""
    places.check_apart(store, *result["inputs"])
    with publishing.whole_folder(store, "result", overwrite=overwrite) as url:
        manifest.begin(url, "result")
        write_table(f"{url}/labels", result["table"])
        if result["node_columns"].num_columns:
            write_table(f"{url}/node_columns", result["node_columns"])
        for name in _ARRAYS:
            _save_array(f"{url}/{name}", result[name])
        manifest.begin(f"{url}/details")
        plain, stored = {}, {}
        for name, value in result["details"].items():
            if isinstance(value, pa.Table):
                stored[name] = "table"
                write_table(f"{url}/details/{name}", value)
            elif np.ndim(value) and hasattr(value, "dtype"):
                stored[name] = "array"
                _save_array(f"{url}/details/{name}", value)
            else:
                plain[name] = value
        facts = {name: result[name] for name in (*_FACTS, "directed", "notes")}
        seed = result["parameters"].get("random_state")
        facts |= {"seed": seed, "details": plain, "stored": stored}
        facts["inputs"] = _relative_inputs(result["inputs"], files.resolved(store))
        manifest.write(url, "result", FORMAT_VERSION, facts)


def read_fields(store: files.Location) -> dict[str, Any]:
    """What `write_fields` saved."""
    identity = Identity.of(files.absolute(store))
    with identity.reading():
        return _fields(identity.url, identity)


def _fields(url: str, store: Identity) -> dict[str, Any]:
    facts = _without_secrets(manifest.read(url, "result", FORMAT_VERSION))
    readers: dict[str, Any] = {"table": read_table, "array": partial(_open_array, store=store)}
    nodes = f"{url}/node_columns"
    stored = {
        name: readers[kind](f"{url}/details/{name}") for name, kind in facts["stored"].items()
    }
    if "graphs" in stored and "inputs" not in facts:
        stored["graphs"], facts["notes"] = _without_queries(stored["graphs"], facts["notes"])
    return {name: facts[name] for name in (*_FACTS, "format_version")} | {
        **{name: _open_array(f"{url}/{name}", store) for name in _ARRAYS},
        "table": read_table(f"{url}/labels"),
        "node_columns": read_table(nodes) if manifest.attributes(nodes) else table_of({}),
        "notes": tuple(facts["notes"]),
        "details": facts["details"] | stored,
        "inputs": places.origins(url, *_absolute_inputs(facts.get("inputs", []), url)),
        # Early results say it only in the graph's description.
        "directed": facts.get("directed", ", directed" in facts["graph"]),
    }


def _relative_inputs(inputs: tuple[str, ...], store: str) -> list[str]:
    """Relative paths stay true when a project's folder moves, and do not say where it was."""
    kept = [files.redact(place) for place in inputs if "://" in place]
    for place in () if "://" in store else inputs:
        if "://" not in place:
            with suppress(ValueError):  # On Windows, no relative path leads to another drive.
                kept.append(os.path.relpath(place, store).replace(os.sep, "/"))
    return kept


def _absolute_inputs(inputs: list[str], store: str) -> list[str]:
    if not files.is_local(store):
        return [place for place in inputs if "://" in place]
    root = files.resolved(store)
    return [place if "://" in place else os.path.normpath(f"{root}/{place}") for place in inputs]


def _without_secrets(facts: Any) -> Any:
    """Release 0.1 left some passwords and tokens in a result's command and notes."""
    if isinstance(facts, dict):
        return {name: _without_secrets(value) for name, value in facts.items()}
    if isinstance(facts, list):
        return list(map(_without_secrets, facts))
    return redact_text(facts) if isinstance(facts, str) else facts


def _without_queries(graphs: pa.Table, notes: list[str]) -> tuple[pa.Table, list[str]]:
    """It also named a cohort's graphs by whole URLs, or by their last parts with any query."""
    names = graphs["graph"].to_pylist()
    shown = {name: re.sub(r"\?\S+", "", files.redact(name)) for name in names}
    for name in names:
        if name != shown[name]:
            notes = [text.replace(name, shown[name]) for text in notes]
    renamed = {
        column: pa.array([shown.get(name) for name in graphs[column].to_pylist()], pa.string())
        for column in ("graph", "nearest")
    }
    return table_of(by_name(graphs) | renamed), notes


def _save_array(url: str, values: Any) -> None:
    row_bytes = values.dtype.itemsize * int(np.prod(values.shape[1:]))
    ZarrArray.save(url, values, CHUNK_BYTES // max(row_bytes, 1))


def _open_array(url: str, store: Identity) -> Any:
    array = ZarrArray.open(url, store)
    return array[:] if 8 * array.nbytes < memory_budget() else array
