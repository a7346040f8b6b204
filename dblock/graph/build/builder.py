"""Build a store from entries, out of core."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa

from dblock.errors import InputError
from dblock.graph import store
from dblock.graph.build.entries import TASK_BYTES, Entries, Part
from dblock.graph.build.missing import without_missing
from dblock.graph.build.projecting import write_projection
from dblock.graph.build.sorting import Rules, Sorted, sort_entries
from dblock.graph.build.symmetry import differs_by_rounding, halved
from dblock.graph.csr import Csr, Slab, balanced_cuts
from dblock.graph.matrices import Matrices
from dblock.graph.statistics import no_edges
from dblock.runtime.job import current_job, job, note
from dblock.runtime.memory import Workload
from dblock.runtime.scratch import Scratch
from dblock.storage import files, manifest, publishing

MOST_NODES = 2**31 - 1
SCRATCH_BYTES_PER_ENTRY = 24  # a weighted entry in a run, and again in a bucket


@job()
def build_matrices(
    parts: Sequence[Part],
    shape: tuple[int, int],
    nodes: pa.Table,
    url: files.Location | None = None,
    *,
    bipartite: bool = False,
    directed: bool | None = None,
    rules: Rules = Rules(),  # noqa: B008 (frozen)
    overwrite: bool = False,
    expected_entries: int = 0,
    check: Callable[[], None] = lambda: None,
    attach: Callable[[str], dict[str, Any]] = lambda url: {},
    streamlines: np.ndarray | None = None,
) -> Matrices:
    """Write the matrix that ``parts`` yield as a store at ``url``, or else in scratch.

    With ``directed=None`` the graph is undirected if every entry has its equal reverse, up to
    rounding. With False, any other matrix has its transpose added, loops staying as they are.
    ``expected_entries`` lets a disk that is too small be refused at the start. ``check`` may
    still refuse the store when it is written. With the weights of ``streamlines``, the parts
    yield which voxel each of them crosses, and the graph is their `Projection`. ``attach`` may
    write more into the store, and returns further attributes for it.
    """
    if not min(shape):
        raise no_edges()
    if len(nodes) > MOST_NODES:
        raise InputError(f"The graph has {len(nodes):,} nodes, and the limit is {MOST_NODES:,}.")
    _reserve(len(nodes), expected_entries)
    current_job().scratch.check_room(SCRATCH_BYTES_PER_ENTRY * expected_entries)

    def write(place: str) -> None:
        manifest.begin(place)
        current_job().require_visible(f"{place}/zarr.json", "new store", write=True)
        facts = attach(place)
        if streamlines is None:
            _write(place, parts, shape, nodes, bipartite, directed, rules, facts)
        else:
            write_projection(place, parts, nodes, streamlines, facts)
        check()

    if url is None:
        scratch = Scratch()
        temporary = scratch.new("graph")
        try:
            write(temporary)
        except BaseException:
            current_job().on_exit(scratch.close)
            raise
        graph = store.open_matrices(temporary)
        adjacency = replace(graph.adjacency, keeps_alive=scratch)
        transpose = adjacency if graph.symmetric else replace(graph.transpose, keeps_alive=scratch)
        return replace(graph, adjacency=adjacency, transpose=transpose)
    with publishing.whole_folder(url, overwrite=overwrite) as draft:
        write(draft)
    return store.open_matrices(files.absolute(url))


def parts_of(matrix: Csr, change: Callable[[Entries], Entries] | None = None) -> list[Part]:
    """A matrix's slabs as parts from which to build another."""
    readers = matrix.readers(balanced_cuts(matrix.indptr[:]))
    return [partial(_slab_entries, read, change) for read in readers]


def _reserve(nodes: int, entries: int) -> None:
    current_job().reserve(Workload(nodes, TASK_BYTES, scratch=SCRATCH_BYTES_PER_ENTRY * entries))


def _write(
    url: str,
    parts: Sequence[Part],
    shape: tuple[int, int],
    nodes: pa.Table,
    bipartite: bool,
    directed: bool | None,
    rules: Rules,
    facts: dict[str, Any],
) -> None:
    fold = directed is False and not (bipartite or rules.mirror)
    # The threshold is for the final weights, so it waits while the two directions may be added.
    first_rules = replace(rules, min_weight=None) if fold else rules
    matrix = sort_entries(parts, shape, first_rules)
    if rules.cells and matrix.statistics.unusable:
        matrix.discard()
        parts = without_missing(parts, rules.cells, nodes["node"], shape[0] if bipartite else 0)
        matrix = sort_entries(parts, shape, first_rules)
    matrix.statistics.check(nodes["node"], shape, bipartite)
    if rules.triangle and first_rules.min_weight is not None and matrix.statistics.is_triangle:
        # It may be only the threshold that has emptied the other triangle.
        whole = sort_entries(parts, shape, replace(rules, min_weight=None))
        rules = replace(rules, triangle=whole.statistics.is_triangle)
        whole.discard()
    is_open = directed is None and not (bipartite or rules.mirror)
    if is_open and rules.min_weight and matrix.statistics.may_be_cut_unevenly(rules.min_weight):
        matrix = _before_threshold(matrix, parts, rules)
    symmetric = False
    if not (bipartite or directed):
        matrix, symmetric = (matrix, True) if rules.mirror else _folded(matrix, fold, rules)
        matrix.statistics.check(nodes["node"], shape, bipartite)
    adjacency = matrix.write(f"{url}/adjacency")
    if not symmetric:
        _reserve(len(nodes), adjacency.n_entries)
        _write_transpose(adjacency, f"{url}/transpose")
    totals = matrix.statistics.totals
    store.finish(url, adjacency, nodes, totals, facts, symmetric=symmetric, bipartite=bipartite)


def _before_threshold(cut: Sorted, parts: Sequence[Part], rules: Rules) -> Sorted:
    """The whole matrix if it may be symmetric up to rounding: `_folded` then cuts it evenly."""
    whole = sort_entries(parts, cut.shape, replace(rules, min_weight=None))
    is_close = whole.statistics.nearly_symmetric and not whole.statistics.unusable
    (cut if is_close else whole).discard()
    return whole if is_close else cut


def _folded(matrix: Sorted, fold: bool, rules: Rules) -> tuple[Sorted, bool]:
    """The matrix, made symmetric if ``fold`` says so or if it is meant so, and whether it is."""
    statistics = matrix.statistics
    is_triangle = rules.triangle and statistics.is_triangle
    if is_triangle and not fold:
        note(
            "Only one triangle of the matrix is filled, so the graph is read as undirected. If "
            "its edges go one way, say --directed (directed=True)."
        )
    has_work = fold and (rules.min_weight is not None or not statistics.symmetric)
    if not (has_work or is_triangle or statistics.nearly_symmetric):
        return matrix, statistics.symmetric
    folder = current_job().scratch.new("directed")
    written = matrix.write(f"{folder}/adjacency")
    is_rounded = statistics.nearly_symmetric and differs_by_rounding(
        written, _write_transpose(written, f"{folder}/transpose"), statistics.balance.typical_weight
    )
    if is_rounded:
        note(
            "The two directions differ only by rounding, so the graph is read as undirected, with "
            "their mean. To keep both, say --directed (directed=True)."
        )
    symmetric = fold or is_triangle or is_rounded
    folding = replace(rules, mirror=symmetric and not statistics.symmetric)
    _reserve(matrix.shape[0], written.n_entries * (1 + folding.mirror))
    matrix = sort_entries(parts_of(written, halved if is_rounded else None), matrix.shape, folding)
    files.remove(folder)
    return matrix, symmetric


def _write_transpose(matrix: Csr, url: str) -> Csr:
    reverse = parts_of(matrix, Entries.transposed)
    return sort_entries(reverse, (matrix.shape[1], matrix.shape[0]), Rules()).write(url)


def _slab_entries(
    read: Callable[[], Slab], change: Callable[[Entries], Entries] | None
) -> Iterator[Entries]:
    entries = Entries.of(read())
    yield entries if change is None else change(entries)
