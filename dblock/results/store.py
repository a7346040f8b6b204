"""The format of a result on disk. docs/store.md describes it."""

from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa

from dblock.errors import InputError
from dblock.graph.columns import table_of
from dblock.graph.nodes import read_table, write_table
from dblock.runtime.settings import memory_budget
from dblock.storage import files, manifest, publishing
from dblock.storage.arrays import ZarrArray
from dblock.storage.identity import Identity

FORMAT_VERSION = 1
CHUNK_BYTES = 2**23
_ARRAYS = ("embedding", "spectrum")
_FACTS = ("method", "parameters", "graph", "n_clusters", "n_passes", "converged", "residual")


def check_target(store: files.Location) -> None:
    """Refuse a place that holds anything but an earlier result, or the start of one."""
    publishing.check_replaceable(store, overwrite=True)
    facts = manifest.attributes(files.absolute(store))
    if facts is not None and facts.get("format") != "dblock-result":
        raise InputError(f"{files.redact(store)} exists and is not a result. Choose another name.")


def write_fields(result: dict[str, Any], store: files.Location, *, overwrite: bool) -> None:
    """Save the fields of a `Result`."""
    check_target(store)
    with publishing.whole_folder(store, overwrite=overwrite) as url:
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
        manifest.write(url, "result", FORMAT_VERSION, facts)


def read_fields(store: files.Location) -> dict[str, Any]:
    """What `write_fields` saved."""
    identity = Identity.of(files.absolute(store))
    with identity.reading():
        return _fields(identity.url, identity)


def _fields(url: str, store: Identity) -> dict[str, Any]:
    facts = manifest.read(url, "result", FORMAT_VERSION)
    readers: dict[str, Any] = {"table": read_table, "array": partial(_open_array, store=store)}
    nodes = f"{url}/node_columns"
    stored = {
        name: readers[kind](f"{url}/details/{name}") for name, kind in facts["stored"].items()
    }
    return {name: facts[name] for name in (*_FACTS, "format_version")} | {
        **{name: _open_array(f"{url}/{name}", store) for name in _ARRAYS},
        "table": read_table(f"{url}/labels"),
        "node_columns": read_table(nodes) if manifest.attributes(nodes) else table_of({}),
        "notes": tuple(facts["notes"]),
        "details": facts["details"] | stored,
        # Early results say it only in the graph's description.
        "directed": facts.get("directed", ", directed" in facts["graph"]),
    }


def _save_array(url: str, values: Any) -> None:
    row_bytes = values.dtype.itemsize * int(np.prod(values.shape[1:]))
    ZarrArray.save(url, values, CHUNK_BYTES // max(row_bytes, 1))


def _open_array(url: str, store: Identity) -> Any:
    array = ZarrArray.open(url, store)
    return array[:] if 8 * array.nbytes < memory_budget() else array
