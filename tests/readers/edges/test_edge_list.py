import bz2
import gzip
import io
import logging
import lzma
import subprocess
import sys
import zipfile
from collections import Counter

import fsspec
import numpy as np
import pyarrow as pa
import pytest

from dblock import as_graph, settings
from dblock.errors import DblockWarning, InputError
from tests.readers.seen import both_ways, edges_of

CLEAN = "source,target,weight\nAnna,José,1.5\nJosé,New York,2\nNew York,Anna,1250.25\n"
EDGES = {("Anna", "José"): 1.5, ("José", "New York"): 2, ("New York", "Anna"): 1250.25}
BODY = CLEAN.partition("\n")[2]
NUMBERED = {(1, 2): 0.5, (2, 3): 4, (3, 10): 7, (1, 10): 2}
ROWS = "1 2 0.5\n2 3 4\n3 10 7\n1 10 2\n"


def zipped(content):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("edges.csv", content)
    return buffer.getvalue()


PACKERS = {
    "gz": gzip.compress,
    "bz2": bz2.compress,
    "xz": lzma.compress,
    "zst": lambda content: pa.compress(content, "zstd", asbytes=True),
    "zip": zipped,
}
SAVED = {
    "semicolons": CLEAN.replace(",", ";").replace(".", ","),
    "thousands": CLEAN.replace(",", ";").replace(".", ",").replace("1250", "1.250"),
    "quoted thousands": CLEAN.replace("1250.25", '"1,250.25"'),
    "tabs": CLEAN.replace(",", "\t"),
    "quoted, with spaces": CLEAN.replace(",", "  ").replace("New York", '"New York"'),
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.encode("utf-16"),
    "UTF-16 unmarked": CLEAN.encode("utf-16-be"),
    "Windows-1252": CLEAN.encode("cp1252"),
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "quotes": "".join('"' + '", "'.join(row.split(",")) + '"\n' for row in CLEAN.splitlines()),
    "comments": "# it's, a, \"test\n" + CLEAN.replace("2\n", '2\n% one "more\n'),
    "empty rows": "\n" + CLEAN.replace("\n", "\n,,\n  \n"),
    "title": "Who writes to whom\nExported,2024,\n\n" + CLEAN,
    "sep line": "sep=;\n" + CLEAN.replace(",", ";"),
    "no header": BODY,
    "commented header": "# weight,target,source\n"
    + "".join(",".join(row.split(",")[::-1]) + "\n" for row in BODY.splitlines()),
    "stray spaces": CLEAN.replace(",", " , ").replace("\n", " \n"),
    "trailing commas": CLEAN.replace("2\n", "2,,\n"),
    "joined files": CLEAN.replace("2\n", "2\n\ufeffsource,target,weight\n"),
    "pandas index": "".join(f"{n or ''},{row}\n" for n, row in enumerate(CLEAN.splitlines())),
    "R row names": '"from" "to" "n"\n"1" "Anna" "José" 1.5\n"2" "José" "New York" 2\n'
    '"3" "New York" "Anna" 1250.25\n',
    "notes over lines": CLEAN.replace("weight", "weight,note").replace("1.5", '1.5,"a\nb,c,9"'),
    "NetworkX": "Anna,José,{'weight': 1.5}\nJosé,New York,{'a': 'x', 'weight': 2}\n"
    "New York,Anna,{'weight': np.float64(1250.25)}\n",
    **{name: pack(CLEAN.encode()) for name, pack in PACKERS.items()},
}


@pytest.mark.parametrize("way", SAVED)
def test_files_as_people_save_them_give_the_clean_result(way, read):
    assert edges_of(read(SAVED[way], "data")) == EDGES


@pytest.mark.parametrize(
    "text",
    [
        ROWS,
        ROWS.replace(" ", "\t", 3),
        ROWS.replace(" ", "   ").replace("\n", " \n  "),
        ROWS.replace(".", ","),
        "My own small network\n" + ROWS + "#5 6 1\n",
        ROWS.replace(" 4", " 4 # checked"),
        "gene partner score\n" + ROWS,
        "% asym weighted\n" + ROWS.replace("\n", " 1200000000\n"),
        ROWS.replace("1 2", "1.0 2.000000e+00").replace("3 10", "3 1e+01"),
    ],
)
@pytest.mark.filterwarnings("ignore::dblock.errors.DblockWarning")
def test_numbers_between_spaces(text, read):
    assert edges_of(read(text)) == NUMBERED


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("pre_root_id,post_root_id,neuropil,syn_count,nt_type", "1,2,AL,5,ACH"),
        ("bodyId_pre,bodyId_post,roi,weight", "1,2,EB,5"),
        ("type_pre,BODYID_POST,type_post,BODYID_PRE,Weight", "a,2,b,1,5"),
        (
            "id,pre_pt_supervoxel_id,post_pt_supervoxel_id,pre_pt_root_id,post_pt_root_id,count",
            "0,8,9,1,2,5",
        ),
        ("Source,Target,Type,Id,Weight", "1,2,Directed,77,5"),
        ("WEIGHT,To,From,distance", "5,2,1,9"),
        ("protein2,protein1,combined_score", "2,1,5"),
        ("user,item,rating,timestamp", "1,2,5,881250949"),
        ("_c0,_c1,_c2", "1,2,5"),
        ("from,to,source,weight", "1,2,survey,5"),
        ("ego,alter,start,end,weight", "1,2,3,4,5"),
        (":END_ID,:START_ID,weight", "2,1,5"),
        ("gene,partner,score_1,score_2,weight", "1,2,3,4,5"),
        ("Our little network\nleft right score", "1 2 5\n1 2 0\n1 2 0\n1 2 0"),
        ("Unnamed: 0,weight,p,q", "0,5,1,2"),
    ],
)
@pytest.mark.filterwarnings("ignore::dblock.errors.DblockWarning")
def test_columns_are_chosen_by_name_before_position(header, row, read):
    assert edges_of(read(f"{header}\n{row}\n")) == {(1, 2): 5}


def test_the_choice_is_told_and_the_user_overrules_it(read, caplog):
    caplog.set_level(logging.INFO, "dblock")
    text = "a,b,length,flux\n1,2,3,4\n"
    with pytest.raises(InputError, match=r"length, flux.*weight="):
        read(text)
    assert edges_of(read(text, weight="FLUX", source="b")) == {(2, 1): 4}
    assert "from b to a, with weights from flux" in caplog.text
    assert edges_of(read(text, weight="3")) == {(1, 2): 3}
    assert edges_of(read(text, weight="none")) == {(1, 2): 1}


@pytest.mark.parametrize(
    ("text", "edges"),
    [
        ("a,b\nc,d\n", {("a", "b"), ("c", "d")}),
        ("n1,n2\nn3,n4\n", {("n1", "n2"), ("n3", "n4")}),
        ("CD1,CD2\nTP53,MDM2\n", {("CD1", "CD2"), ("TP53", "MDM2")}),
        ("ab,cd\nuser,item\nef,gh\n", {("ab", "cd"), ("user", "item"), ("ef", "gh")}),
        ("V1,V2\nTP53,MDM2\n", {("TP53", "MDM2")}),
        ("Author,Ann\nsource,target\nab,cd\n", {("ab", "cd")}),
        ("bo #ml {}\n#ml cy {}\n", {("bo", "#ml"), ("#ml", "cy")}),
        ("u,v\nv,w\n", {("u", "v"), ("v", "w")}),
        ("from,to\nto,be\n", {("from", "to"), ("to", "be")}),
        ("gene_a,gene_b\nTP53,MDM2\n", {("TP53", "MDM2")}),
        ("source,target\n007,7\nNA,-0\n", {("007", "7"), ("NA", "-0")}),
        ("source,target\n0x1F,31\n1E5,2\n", {("0x1F", "31"), ("1E5", "2")}),
        ("source,target\n#ai,#ml\n# note\n#ml,bo\n", {("#ai", "#ml"), ("#ml", "bo")}),
        ("9000000000,-4\n", {(9000000000, -4)}),
        ("720575940621039145,720575940621039146\n", {(720575940621039145, 720575940621039146)}),
        ("18446744073709551615,1\n", {("18446744073709551615", "1")}),
    ],
)
def test_ids_are_labels_and_no_row_is_lost(text, edges, read):
    assert set(edges_of(read(text))) == edges


def test_ids_that_look_unintended_get_a_warning(read):
    with pytest.warns(DblockWarning, match="Every id is a number but 'NaN'"):
        assert read("1,2\n3,4\nNaN,1\n").n_nodes == 5
    with pytest.raises(InputError, match="accents"):
        read("Zoe\u0308,a\nZo\u00eb,a\n")


LONG = 720575940600000000 + np.random.default_rng(0).integers(10**8, size=(9, 2))


@pytest.mark.parametrize(
    "spell",
    [
        "{:.5E}".format,
        lambda n: repr(float(n)),
        "{:.1f}".format,
        "{:.0f}".format,
        lambda n: n - n % 1000,
    ],
)
def test_ids_that_were_rounded_are_refused(spell, read):
    with pytest.raises(InputError, match="rounded through floating point"):
        read("".join(f"{spell(a)},{spell(b)}\n" for a, b in LONG.tolist()))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a\tb\t1\nb\tc\t\nc\ta\t2\nc\tb\t2\n", "line 2 .*weight is missing"),
        ("a\tb\t\nb\tc\t1\n", "line 1 .*weight is missing"),
        ("a,b,1\nc,d,x\ne,f,2\ng,h,3\n", "line 2 .*'x' is not"),
        ("a,b,NA\nc,d,1\ne,f,2\n", "line 1 .*'NA' is not"),
        ("a b\n#c d\n", "line 2 .*comment"),
        ("1 2\n2 3 1\n3 4 1\n", "line 1 .*weight is missing"),
        ("a b\nb c 1\nc d 1\n", "line 1 .*weight is missing"),
        ("1 2\n2 3\n3 4 1\n", "3 4 1, .*weights are missing"),
        (",2,5\n2,3,1\n3,4,2\n4,1,7\n", "line 1 .*source is missing"),
        ("# one\n\nsource,target\na,b\nc\n", "line 5 .*target is missing"),
        ("source,target\na,b,3\nb,c,4\n", "line 2 .*more than the 2 cells"),
        (CLEAN + "a,b,many\n", "line 5 .*'many' is not a number"),
        (CLEAN + "a,b,nan\n", "line 5 .*NaN"),
        (CLEAN + "a,b,-inf\n", "line 5 .*infinite"),
        (CLEAN + 'a,b,"2,5"\n', "another decimal mark"),
        ('source,target,note\na,b,"open\nb,c,x\nc,d,"y"\n', "line 2 .*quote"),
        ("source,target\na,b\n#c,d\n", "line 3 .*comment"),
        ("#N/A,2\n2,3\n3,4\n", "line 1 .*spreadsheet"),
        ("a\tb\t1,250\nb\tc\t3\n", "decimal="),
        ("a;b;1.250\nb;c;3\n", "decimal="),
        ("1 2 1200000000\n2 3 1200000060\n", "looks like times"),
        ("1 2 3 4\n2 3 4 5\n", "weight="),
        ("type_pre,type_post,roi_pre,roi_post\na,b,c,d\n", "source="),
        ("Source,Target,Type\n1,2,Directed\n2,3,Undirected\n", "line 3 .*mixed"),
        ("a b {'weight': 1}\nc d e {}\n", "line 2"),
        ("a\nb\n", "sources and one of targets"),
        ("", "empty"),
        ("source,target\n", "empty"),
        ("a,b,0\n", "empty"),
        (b"\x80\x04\x95\x05", "pickle"),
        ("digraph G {\n a -> b\n}\n", "Graphviz"),
    ],
)
def test_a_fault_is_named(text, message, read):
    with pytest.raises(InputError, match=message):
        read(text)


def test_the_decimal_mark_can_be_given(read):
    for mark, weight in (",", 1.25), (".", 1250):
        assert edges_of(read("a\tb\t1,250\n", decimal=mark)) == {("a", "b"): weight}


@pytest.mark.parametrize("kind", PACKERS)
def test_a_packed_file_that_is_cut_off_is_refused(kind, read):
    packed = PACKERS[kind]("".join(f"{n},{n * n}\n" for n in range(9000)).encode())
    with pytest.raises(InputError, match="cut off"):
        read(packed[: len(packed) * 3 // 4])


def test_an_endless_line_is_refused(read):
    with pytest.raises(InputError, match="limit of 16 MiB"):
        read(gzip.compress(b"a," + b"b" * 2**25, 1))


def test_the_user_wins_over_the_file_and_the_file_over_symmetry(read):
    gephi = "Source,Target,Type\n1,2,Undirected\n"
    assert edges_of(read(gephi)) == both_ways({(1, 2): 1})
    assert read(gephi, directed=True).directed
    assert read("% asym unweighted\n1 2\n2 1\n").directed
    assert not read("1 2\n2 1\n").directed
    assert not read("# Undirected graph: x.txt\n# FromNodeId\tToNodeId\n1\t2\n").directed
    assert read("% bip unweighted\n1 1\n2 1\n").node_ids.to_pylist() == [1, 2, 1]


def test_the_threshold_is_for_summed_weights(read):
    text = "a,b,2\na,b,3\nb,c,4\nc,b,1\n"
    assert edges_of(read(text, min_weight=5)) == {("a", "b"): 5}
    assert read(text, min_weight=5, directed=False).n_edges == 2


def test_parts_give_the_graph_of_the_whole(saved, tmp_path):
    saved("source,target,weight\nAnna,José,1\n", "parts/0.csv")
    saved(gzip.compress("weight;Target;source\n2;New York;José\n".encode()), "parts/1.csv.gz")
    saved("New York,Anna,1250.25\nAnna,José,0.5\n", "parts/2.csv")
    saved("source,target,weight\n", "parts/3.csv")
    saved("", "parts/4.csv")
    saved("x", "parts/_SUCCESS")
    assert edges_of(as_graph(tmp_path / "parts")) == EDGES
    saved("node,label,size\nAnna,x,1\n", "parts/nodes.csv")
    assert edges_of(as_graph(f"{tmp_path}/parts/[0-9].csv*")) == EDGES
    with pytest.raises(InputError, match=r"nodes\.csv has other columns"):
        as_graph(tmp_path / "parts")


def test_urls(saved, on_cluster):
    fsspec.filesystem("memory").pipe("/readers/parts/0.csv", CLEAN.encode())
    with on_cluster():
        assert edges_of(as_graph("memory://readers/parts")) == EDGES
    archive = saved(zipped(CLEAN), "a [1].zip")
    assert edges_of(as_graph(archive)) == EDGES
    assert edges_of(as_graph(f"zip://*.csv::{saved(zipped(CLEAN), 'a.zip')}")) == EDGES


def test_scratch_may_be_an_object_store(read):
    with settings(scratch="memory://scratch"):
        assert edges_of(read(CLEAN)) == EDGES


def many_rows(last, count=3000):
    rng = np.random.default_rng(0)
    rows = rng.integers(10**17, 10**18, 200)[rng.integers(200, size=(count, 2))].tolist()
    return [*map(tuple, rows), (rows[0][0], last)]


@pytest.mark.parametrize("bipartite", [False, True])
@pytest.mark.parametrize("last", [5, "late text"])
@pytest.mark.filterwarnings("ignore:Every id")
def test_shares_and_batches_lose_nothing(last, bipartite, read, small_blocks):
    rows = many_rows(last)
    graph = read("".join(f"{a},{b},2\r\n" for a, b in rows), bipartite=bipartite)
    kind = type(last)
    assert edges_of(graph) == {(kind(a), kind(b)): 2 * n for (a, b), n in Counter(rows).items()}
    if not bipartite:
        assert graph.node_ids.to_pylist() == sorted(graph.node_ids.to_pylist())


@pytest.mark.parametrize("prefix", ["", "n"])
def test_workers_read_the_same_graph(prefix, read, on_cluster, small_blocks):
    text = "".join(f"{prefix}{n * 7919},{prefix}{n * n}\n" for n in range(2500))
    with on_cluster():
        on_workers = read(text)
    assert edges_of(on_workers) == edges_of(read(text))


@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
def test_a_late_fault_has_its_true_line(end, read, small_blocks):
    lines = ["# comment", "source,target", *(f"{a},{b}" for a, b in many_rows(1))]
    lines[2700] = "7,"
    with pytest.raises(InputError, match=r"edges\.csv, line 2701 \('7,'\)"):
        read(end.join(lines))


def test_a_plain_file_needs_no_heavy_library(saved):
    script = "import sys, dblock; dblock.as_graph(sys.argv[1]); print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script, saved(CLEAN)], text=True)
    assert not {"pandas", "scipy", "networkx", "h5py", "numba"} & set(loaded.split())


def test_an_accent_far_down_a_windows_file_is_read_and_two_encodings_are_refused(tmp_path):
    top = "source,target\n" + "".join(f"n{row},n{row + 1}\n" for row in range(20_000))
    (file := tmp_path / "edges.csv").write_bytes(f"{top}n0,José\nn1,Díaz\n".encode("cp1252"))
    assert {"José", "Díaz"} < set(as_graph(file).node_ids.to_pylist())
    file.write_bytes(file.read_bytes() + "n2,José\n".encode())
    with pytest.raises(InputError, match="partly UTF-8"):
        as_graph(file)
