from functools import partial
from pathlib import Path

import dask
import h5py
import numpy as np
import pandas as pd
import pytest
from scipy import io, sparse

import dblock
from dblock.errors import BudgetError, DblockWarning, InputError
from dblock.graph.cohort import Cohort
from dblock.readers.cohorts import as_cohort
from dblock.readers.cohorts.groups import read_groups
from tests.cohorts import cohort, edge_frame, long_table

N = 24
MATRICES = np.array([own * (1 + g) for g, own in enumerate(cohort(4, N, 2, directed=True)[0])])
NAMES = ["g0", "g1", "g2", "g3"]


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def dense(found):
    n, matrices = len(found.nodes), []
    for own in found.stacks:
        whole = own.adjacency.slab(0, n * own.count).to_scipy(n * own.count).toarray()
        matrices += [whole[at : at + n, at : at + n] for at in range(0, len(whole), n)]
        assert whole.sum() == pytest.approx(np.sum(matrices[-own.count :]))
    return np.array(matrices)


def files(pattern="scans/{}.csv"):
    for name, matrix in zip(NAMES, MATRICES, strict=True):
        (path := Path(pattern.format(name))).parent.mkdir(parents=True, exist_ok=True)
        if path.suffix == ".zarr":
            dblock.import_graph(matrix, path)
        else:
            edge_frame(matrix).to_csv(path, index=False)
    return [pattern.format(name) for name in NAMES]


def saved(write, name):
    write(name)
    return name


def manifest():
    rows = pd.DataFrame({"scan": NAMES, "graph": [own[6:] for own in files("study/x/{}.csv.gz")]})
    return saved(lambda name: rows.to_csv(name, index=False), "study/manifest.csv")


def matlab_73(name):
    with h5py.File(name, "w") as root:
        root.create_dataset("A", data=np.moveaxis(MATRICES, 0, 2).T).attrs["MATLAB_class"] = (
            "double"
        )


def cell_array(name):
    cells = np.empty(4, object)
    cells[:] = list(map(sparse.csc_array, MATRICES))
    io.savemat(name, {"scans": cells})


SHUFFLED = long_table(MATRICES).sort_values(["source", "target", "graph"])
NAMED = {
    "files": files,
    "stores": lambda: files("{}.zarr"),
    "a pattern": lambda: files() and "scans/*.csv",
    "a pattern of stores": lambda: files("{}.zarr") and "g?.zarr",
    "a folder": lambda: files() and "scans",
    "files of one name": lambda: files("data/{}/edges.csv"),
    "a manifest": manifest,
    "a dict": lambda: dict(zip(NAMES, map(sparse.csr_array, MATRICES), strict=True)),
    "a frame": lambda: long_table(MATRICES),
    "a text table": lambda: saved(
        lambda n: long_table(MATRICES).to_csv(n, index=False), "t.csv.gz"
    ),
    "a Parquet table": lambda: saved(long_table(MATRICES).to_parquet, "t.parquet"),
}
NUMBERED = {
    "a list": lambda: [MATRICES[0], edge_frame(MATRICES[1]), *map(dblock.as_graph, MATRICES[2:])],
    "a generator": lambda: iter(MATRICES),
    "an array": lambda: MATRICES,
    "npy": lambda: saved(lambda n: np.save(n, MATRICES), "s.npy"),
    "npy, graphs last": lambda: saved(lambda n: np.save(n, np.moveaxis(MATRICES, 0, 2)), "s.npy"),
    "npy by columns": lambda: saved(lambda n: np.save(n, np.asfortranarray(MATRICES)), "s.npy"),
    "npz": lambda: saved(lambda n: np.savez_compressed(n, a=MATRICES, age=np.ones(4)), "s.npz"),
    "mat": lambda: saved(lambda n: io.savemat(n, {"A": np.moveaxis(MATRICES, 0, 2)}), "s.mat"),
    "mat 7.3": lambda: saved(matlab_73, "s.mat"),
    "a cell array": lambda: saved(cell_array, "s.mat"),
}


@pytest.mark.parametrize("kind", NAMED | NUMBERED)
def test_every_kind_of_source_gives_the_graphs(kind):
    found = as_cohort((NAMED | NUMBERED)[kind]())
    assert found.names == (NAMES if kind in NAMED else list("0123"))
    assert np.array_equal(dense(found), MATRICES)


@pytest.mark.parametrize("as_table", [False, True])
@pytest.mark.parametrize(
    ("options", "change"),
    [
        ({"directed": False}, lambda a: a + a.T),
        ({"min_weight": 0.5, "weights": "log"}, np.log1p),
        ({"weights": "rank"}, lambda a: (a > 0) / 2),
    ],
)
def test_options_apply_to_each_graph_in_stacks_of_any_size(as_table, options, change, monkeypatch):
    monkeypatch.setattr("dblock.graph.cohort.MOST_STACKED_ROWS", 3 * N)
    monkeypatch.setattr("dblock.readers.edges.frames.BATCH_ENTRIES", 100)
    monkeypatch.setattr("dblock.graph.build.batches.BATCH_ENTRIES", 100)
    table = SHUFFLED.assign(weight=2 * SHUFFLED["weight"])
    found = as_cohort(table if as_table else dict(zip(NAMES, 2 * MATRICES, strict=True)), **options)
    order = [NAMES.index(name) for name in found.names]
    np.testing.assert_allclose(dense(found), [change(2 * own) for own in MATRICES[order]], 1e-6)


def test_graphs_in_memory_are_stacked_there_though_only_some_have_weights_or_direction():
    both_ways = MATRICES[0] + MATRICES[0].T
    graphs = [both_ways > 0, MATRICES[1], both_ways, MATRICES[2] > 0]
    (stack,) = (found := as_cohort(graphs)).stacks
    assert stack.in_memory
    np.testing.assert_array_equal(dense(found), graphs)
    reverse = stack.transpose.slab(0, 4 * N).to_scipy(4 * N).toarray()
    np.testing.assert_array_equal(reverse, sparse.block_diag(graphs).T.toarray())


def test_the_column_of_graphs_is_text_and_is_neither_an_end_nor_a_weight():
    Path("t.csv").write_text("visit,i,j\n007,1,2\n7,2,3\n007,3,1\n")
    found = as_cohort("t.csv", by="visit", directed=True)
    assert found.names == ["007", "7"]
    assert dense(found).sum(axis=(1, 2)).tolist() == [2, 1]


@pytest.mark.parametrize("above", ["sep=,\n", "Our scans\n\n"])
def test_a_line_above_the_header_hides_neither_a_manifest_nor_a_column_of_graphs(above):
    long_table(MATRICES).to_csv("t.csv", index=False)
    for file in Path("t.csv"), Path(manifest()):
        file.write_text(above + file.read_text())
        assert as_cohort(file).names == NAMES


def test_nodes_are_matched_by_id_and_one_that_is_absent_has_no_edges():
    first = pd.DataFrame({"source": ["c", "b"], "target": ["b", "d"]})
    second = pd.DataFrame({"source": ["a", "c"], "target": ["c", "b"]})
    nodes = pd.DataFrame({"node": list("edcba"), "side": list("LLRRL")})
    found = as_cohort([first, second], nodes=nodes, directed=True)
    assert found.nodes.to_pydict() == {"node": list("abcde"), "side": list("LRRLL")}
    assert np.argwhere(dense(found)).tolist() == [[0, 1, 3], [0, 2, 1], [1, 0, 2], [1, 2, 1]]


@pytest.mark.parametrize(("on", "by_place"), [(None, True), ("x,y,z", True), ("node", False)])
def test_voxels_that_are_numbered_differently_are_matched_by_place(on, by_place):
    order, graphs = np.random.default_rng(0).permutation(N), []
    for own in np.arange(N), order:
        nodes = pd.DataFrame({"node": range(N), "x": own % 5, "y": own // 5, "z": 7})
        graphs.append(dblock.as_graph(MATRICES[0][np.ix_(own, own)], nodes=nodes))
    found = as_cohort(graphs, on=on)
    assert np.array_equal(*dense(found)) == by_place
    assert found.nodes["node"][6].as_py() == ("1_1_7" if by_place else 6)


@pytest.mark.parametrize(
    ("data", "options", "cause"),
    [
        (lambda: [MATRICES[0]], {}, "two graphs or more"),
        (lambda: files()[0], {}, "by="),
        (lambda: MATRICES[0], {}, "is no cohort"),
        (lambda: "none/*.csv", {}, "no files in or matching"),
        (lambda: files()[:1] * 2, {}, "Two graphs are called"),
        (lambda: [MATRICES[0], np.ones((9, 8))], {}, "1 is bipartite"),
        (lambda: {"a": MATRICES[0], "b": np.zeros((N, N))}, {}, "Graph b: .*no edges"),
        (
            lambda: [edge_frame(MATRICES[0], np.arange(N) + at) for at in (0, N)],
            {},
            "1 shares no node",
        ),
        (lambda: list(MATRICES), {"on": "x"}, "Not every node of 0 has a value of x"),
        (lambda: np.ones((2, 3, 4)), {}, "square"),
        (lambda: long_table(MATRICES), {"by": "day"}, "no column day"),
        (lambda: long_table(MATRICES).replace("g1", None), {}, "graph's name is missing"),
        (lambda: files("{}.zarr")[0], {"by": "graph"}, "this is none"),
    ],
)
def test_what_is_no_cohort_is_refused(data, options, cause):
    with pytest.raises(InputError, match=cause):
        as_cohort(data(), **options)


def test_a_graph_that_is_read_otherwise_than_the_first_is_told_of(caplog):
    for name in "ab":
        np.save(f"{name}.npy", MATRICES[0])
    edge_frame(MATRICES[0]).to_csv("c.csv", index=False)
    with caplog.at_level("INFO", "dblock"):
        as_cohort(["a.npy", "b.npy", "c.csv"])
    assert [own[-2] for own in caplog.messages if "count from" in own] == ["0"]
    assert any(own.startswith("Graph c: ") for own in caplog.messages)


def test_gaps_in_a_manifest_are_no_subject_and_the_sign_of_zero_is_no_place():
    for name, zero in zip(files()[:2], (0.0, -0.0), strict=True):
        nodes = pd.DataFrame({"node": range(N), "x": zero, "y": np.arange(N) / 2, "z": 1})
        nodes.to_csv(name.replace("scans/", ""), index=False)
    rows = [f"{name},NA,scans/{name}.csv,{name}.csv" for name in NAMES[:2]]
    Path("m.csv").write_text("\n".join(["scan,subject,graph,nodes", *rows]))
    found = as_cohort("m.csv", on="x,y,z")
    assert (found.subjects, len(found.nodes)) == (None, N)


def test_numbered_graphs_are_matched_neither_by_row_numbers_nor_one_off():
    numbered = Cohort(list("0123"), None, [])
    table = pd.DataFrame({"subject": range(4), "graph": [0, 2, 1, 3], "group": list("aabb")})
    table.to_csv("g.csv")
    assert read_groups("g.csv", numbered, None, None).groups == list("abab")
    with pytest.raises(InputError, match="from 1"):
        read_groups(table.assign(graph=table["graph"] + 1), numbered, None, None)


def test_one_graph_from_the_table_of_a_cohort_is_warned_of():
    with pytest.warns(DblockWarning, match="dblock cohort --by graph"):
        graph = dblock.as_graph(long_table(MATRICES, [1, 2, 3, 4]).drop(columns="weight"))
    assert graph.total_weight == np.count_nonzero(MATRICES)


SCANS = Cohort(["sub-1_ses-1", "sub-1_ses-2", "sub-2_ses-1", "sub-10_ses-1"], None, [])


@pytest.mark.parametrize(
    ("text", "groups", "subjects"),
    [
        (
            "participant_id\tage\tgroup\nsub-10\t3\tb\nsub-1\t4\ta\nsub-2\t5\tn/a\n",
            ["a", "a", None, "b"],
            [0, 0, 1, 2],
        ),
        (
            "arm,file\n1,x/sub-1_ses-1.csv\n0,x/sub-1_ses-2.csv\n0,x/sub-2_ses-1.csv\n",
            ["1", "0", "0", None],
            [0, 1, 2, -1],
        ),
        (
            "graph;label;subject\nsub-1_ses-1;a;p\nsub-1_ses-2;a;q\nsub-2_ses-1;b;q\n",
            ["a", "a", "b", None],
            [0, 1, 1, -1],
        ),
    ],
)
def test_groups_are_joined_by_name(text, groups, subjects):
    Path("g.csv").write_text(text)
    found = read_groups("g.csv", SCANS, None, None)
    assert found.groups == groups
    assert pd.factorize(pd.Series(found.subjects))[0].tolist() == subjects


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (["a", "b"], "There are 4 graphs"),
        (list("aaaa"), "in 1 groups"),
        (list("abcd"), "in 4 groups"),
        ({"x": "a", "y": "b"}, "names any graph"),
        (pd.DataFrame({"graph": SCANS.names, "sex": "m", "age": 3}), "group_column="),
        (pd.DataFrame({"graph": SCANS.names * 2, "group": list("ab") * 4}), "two rows"),
    ],
)
def test_groups_that_cannot_be_compared_are_refused(data, cause):
    with pytest.raises(InputError, match=cause):
        read_groups(data, SCANS, None, None)


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array, "csv", "npy"])
def test_an_unnamed_matrix_that_lacks_a_node_is_refused(form):
    graphs = [MATRICES[0], MATRICES[1][1:, 1:]]
    if isinstance(form, str):
        write = np.save if form == "npy" else partial(np.savetxt, delimiter=",")
        for number, matrix in enumerate(graphs):
            write(f"{number}.{form}", matrix)
    with pytest.raises(InputError, match="Graph 1 is a matrix without names"):
        as_cohort(f"*.{form}" if isinstance(form, str) else list(map(form, graphs)))


def test_matrices_that_count_from_zero_and_from_one_are_refused():
    np.save("a.npy", MATRICES[0])
    io.mmwrite("b.mtx", sparse.coo_array(MATRICES[0]))
    with pytest.raises(InputError, match="nodes 0 to 23, and the cohort has 25"):
        as_cohort(["a.npy", "b.mtx"])


def test_a_named_matrix_may_lack_a_node():
    ids = [f"r{number:02}" for number in range(N)]
    frames = [pd.DataFrame(MATRICES[0], ids, ids)]
    first, second = dense(as_cohort([*frames, frames[0].iloc[1:, 1:]]))
    assert np.array_equal(first[1:, 1:], second[1:, 1:])


@pytest.mark.parametrize("name", ["Total", "Grand Total", "All", "mean"])
def test_a_graph_that_sums_up_the_others_is_left_out(name):
    table = long_table([*MATRICES, MATRICES.sum(axis=0)], [*NAMES, name])
    assert np.array_equal(dense(as_cohort(table)), MATRICES)


def test_a_file_of_the_mean_is_left_out_of_a_folder():
    files()
    edge_frame(MATRICES.mean(axis=0)).to_csv("scans/group_mean.csv", index=False)
    assert as_cohort("scans").names == NAMES


@pytest.mark.parametrize("form", [long_table, list, lambda some: list(map(edge_frame, some))])
def test_pairs_that_are_listed_once_are_undirected_unless_a_direction_is_stated(form):
    whole = np.array(cohort(3, N, 2)[0])
    once = [np.triu(whole[0]), np.tril(whole[1]), whole[2]]
    assert np.array_equal(dense(as_cohort(form(once))) > 0, whole)
    assert np.array_equal(dense(as_cohort(form(once), directed=True)), once)
    assert as_cohort(form([*once, MATRICES[0]])).directed


@pytest.mark.parametrize(
    ("cells", "last", "groups"),
    [
        (["ctl", "ctl", "ctl", "pat", "pat", "Pat "], "", ["ctl"] * 3 + ["pat"] * 3),
        (["ctl"] * 3 + ["pat"] * 3, "Total,6", ["ctl"] * 3 + ["pat"] * 3),
        (["AA", "Aa", "aa"] * 2, "", ["AA", "Aa", "aa"] * 2),
    ],
)
def test_groups_as_people_type_them(cells, last, groups):
    names = [f"sub-{number}" for number in range(6)]
    rows = map(",".join, zip(["Sub-0", *names[1:]], cells, strict=True))
    Path("g.csv").write_text("\n".join(["subject,group", *rows, last]))
    assert read_groups("g.csv", Cohort(names, None, []), None, None).groups == groups


def test_thousands_of_graphs_are_refused_before_any_is_read():
    with dask.config.set({"dblock.memory": "600MB"}), pytest.raises(BudgetError):
        as_cohort([None] * 8000)


@pytest.mark.parametrize(
    "form", [long_table, lambda graphs, names: dict(zip(names, graphs, strict=True))]
)
def test_a_signed_url_names_a_graph_without_its_secrets(form):
    urls = [f"https://me:secret@example.org/{name}.csv?signature=secret" for name in NAMES]
    read = as_cohort(form(MATRICES, urls))
    assert read.names == [f"https://example.org/{name}.csv" for name in NAMES]
    groups = ["a", "a"] + ["b"] * (len(urls) - 2)
    assert read_groups(dict(zip(urls, groups, strict=True)), read, None, None).groups == groups


def test_urls_that_differ_only_in_their_queries_are_numbered():
    read = as_cohort({f"https://example.org/get?key={key}": MATRICES[0] for key in "ab"})
    assert read.names == ["https://example.org/get-0", "https://example.org/get-1"]
