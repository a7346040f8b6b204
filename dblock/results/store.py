"""The format of a result on disk. docs/store.md describes it."""

from typing import Any

import numpy as np
import pyarrow as pa

from dblock.errors import InputError
from dblock.graph.nodes import read_table, write_table
from dblock.results.result import FORMAT_VERSION, Result
from dblock.runtime import files, publishing, seal
from dblock.runtime.arrays import ZarrArray
from dblock.runtime.settings import memory_budget

CHUNK_BYTES = 2**23
_FACTS = ("method", "parameters", "graph", "n_clusters", "n_passes", "converged", "residual")


def check_target(store: files.Location) -> None:
    """Refuse a place that holds anything but an earlier result, or the start of one."""
    publishing.check_replaceable(store, overwrite=True)
    facts = seal.attributes(files.absolute(store))
    if facts is not None and facts.get("format") != "dblock-result":
        raise InputError(f"{files.redact(store)} exists and is not a result. Choose another name.")


def save_result(result: Result, store: files.Location, *, overwrite: bool) -> None:
    check_target(store)
    with publishing.whole_folder(store, overwrite=overwrite) as url:
        seal.begin(url, "result")
        write_table(f"{url}/labels", result.table)
        _save_array(f"{url}/embedding", result.embedding)
        _save_array(f"{url}/spectrum", result.spectrum)
        seal.begin(f"{url}/details")
        plain, stored = {}, {}
        for name, value in result.details.items():
            if isinstance(value, pa.Table):
                stored[name] = "table"
                write_table(f"{url}/details/{name}", value)
            elif np.ndim(value) and hasattr(value, "dtype"):
                stored[name] = "array"
                _save_array(f"{url}/details/{name}", value)
            else:
                plain[name] = value
        facts = {name: getattr(result, name) for name in _FACTS}
        facts |= {"seed": result.seed, "notes": result.notes, "details": plain, "stored": stored}
        seal.seal(url, "result", FORMAT_VERSION, facts)


def open_result(store: files.Location) -> Result:
    """Open what ``dblock cluster --save`` or `Result.save` wrote.

    An array that would take over an eighth of the memory budget stays on disk, Zarr-backed.
    """
    url = files.absolute(store)
    facts = seal.unseal(url, "result", FORMAT_VERSION)
    readers = {"table": read_table, "array": _open_array}
    stored = {
        name: readers[kind](f"{url}/details/{name}") for name, kind in facts["stored"].items()
    }
    return Result(
        **{name: facts[name] for name in _FACTS},
        table=read_table(f"{url}/labels"),
        embedding=_open_array(f"{url}/embedding"),
        spectrum=_open_array(f"{url}/spectrum"),
        notes=tuple(facts["notes"]),
        details=facts["details"] | stored,
        format_version=facts["format_version"],
    )


def _save_array(url: str, values: Any) -> None:
    row_bytes = values.dtype.itemsize * int(np.prod(values.shape[1:]))
    ZarrArray.save(url, values, CHUNK_BYTES // max(row_bytes, 1))


def _open_array(url: str) -> Any:
    array = ZarrArray.open(url)
    return array[:] if 8 * np.prod(array.shape) * array.dtype.itemsize < memory_budget() else array
