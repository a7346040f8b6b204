"""A column that is guessed is guessed right, or the user is told."""

import pandas as pd
import pytest

from dblock import as_graph
from dblock.errors import DblockWarning, InputError
from tests.readers.seen import edges_of

pytestmark = pytest.mark.filterwarnings("error::dblock.errors.DblockWarning")

PAIRS = [(1, 2), (1, 3), (2, 3), (3, 4), (2, 4), (1, 4), (4, 5)]
PLAIN = dict.fromkeys(PAIRS, 1)


def rows(form):
    return "".join(
        form.format(u=u, v=v, n=n, t=1000 + 20 * n) + "\n" for n, (u, v) in enumerate(PAIRS)
    )


@pytest.mark.parametrize(
    "header", ["userId,movieId", "CUSTOMER_ID,PRODUCT_ID", "authors,papers", "userid,itemid"]
)
def test_two_kinds_of_thing_are_two_sets_of_nodes(header, read, tmp_path):
    text = f"{header}\n" + rows("{u},{v}")
    assert read(text).shape == (4, 4)
    assert read(text, directed=True).shape == (5, 5)
    frame = pd.DataFrame(PAIRS, columns=header.split(","))
    frame.to_parquet(tmp_path / "a.parquet")
    assert as_graph(frame).bipartite
    assert as_graph(tmp_path / "a.parquet").bipartite


@pytest.mark.parametrize("header", ["user_id,friend_id", "gene1,gene2", "parent,child", "V1,V2"])
def test_two_roles_are_one_set_of_nodes(header, read):
    assert read(f"{header}\n" + rows("{u},{v}")).shape == (5, 5)


def test_numbers_of_unknown_kinds_raise_a_question_or_a_warning(read):
    with pytest.raises(InputError, match=r"ship_id and port_id .*bipartite"):
        read("ship_id,port_id\n" + rows("{u},{v}"))
    with pytest.warns(DblockWarning, match="von and nach"):
        assert edges_of(read("von,nach\n" + rows("{u},{v}"))) == PLAIN


@pytest.mark.parametrize(
    "text",
    [
        "time i j\n" + rows("{t} {u} {v}"),
        "# t i j\n" + rows("{t} {u} {v}"),
        "timestamp,caller,callee\n" + rows("{t},{u},{v}"),
        "head,relation,tail\n" + rows("{u},likes,{v}"),
        rows("{u}\tpp\t{v}"),
        rows("2024-01-0{u},{u},{v}"),
        "source,target,p_value\n" + rows("{u},{v},0.0{u}"),
        "source,target,FDR,SUID,cleft_score,connection_score\n" + rows("{u},{v},0.01,{t},150,80"),
        "pre_pt_root_id,post_pt_root_id,size\n" + rows("{u},{v},{t}"),
        "#Interaction ID\tEntrez Gene Interactor A\tEntrez Gene Interactor B\t"
        "BioGRID ID Interactor A\tBioGRID ID Interactor B\tOrganism ID Interactor A\t"
        "Organism ID Interactor B\n" + rows("{n}\t6{u}\t6{v}\t{u}\t{v}\t9606\t9606"),
        "#node2\tnode1\tcoexpression\tcombined_score\n" + rows("{v}\t{u}\t0.3\t1"),
        "#target\tsource\t\n" + rows("{v}\t{u}\t"),
        "# a remark here\n" + rows("{u} {v} 1"),
        "5 7\n" + rows("{u} {v}"),
        "6 7\n" + rows("{u} {v} 1"),
        "5 5 7\n" + rows("{u} {v}"),
    ],
)
def test_only_ends_are_ends_and_only_weights_are_weights(text, read):
    assert edges_of(read(text)) == PLAIN


def test_a_frame_of_triples_has_no_relation_for_an_end():
    assert edges_of(as_graph(pd.DataFrame([(u, "pp", v) for u, v in PAIRS]))) == PLAIN


def test_weights_may_come_first(read):
    assert edges_of(read(rows("0.5 {u} {v}"))) == dict.fromkeys(PAIRS, 0.5)


def test_a_count_line_is_checked_against_the_whole_file(read, small_blocks):
    body = "".join(f"{n % 50} {n // 50}\n" for n in range(400))
    assert read("50 400\n" + body).n_edges == 400
    assert read("50 400\n" + body, format="edges").n_edges == 401


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("target,weight\nash,2\nbay,3\n", "no end"),
        ("node,time\nash,2\nbay,3\n", "no end"),
        ("ash,2.5\nbay,3\n", "no end"),
        (rows("{t} {u} {v}"), "Column 1 .*times"),
        ("4 3\n1 2\n2 3\n1 4\n", "could be an edge, or count"),
        ("(0, 0) (1, 0)\n(0, 0) (0, 1)\n", "tuples"),
    ],
)
def test_what_cannot_be_told_is_refused(text, message, read):
    with pytest.raises(InputError, match=message):
        read(text)


ATTENDED = [("zoe", "E1"), ("zoe", "E2"), ("al", "E1"), ("al", "E3"), ("Bo", "E3"), ("Bo", "E2")]


def test_sources_that_are_never_targets_are_a_set_of_their_own(read):
    text = "source,target\n" + "".join(f"{person},{event}\n" for person, event in ATTENDED)
    graph = read(text)
    assert (graph.shape, edges_of(graph)) == ((3, 3), dict.fromkeys(ATTENDED, 1))
    assert graph.node_ids.to_pylist() == read(text, bipartite=True).node_ids.to_pylist()
    assert read(text, directed=False).shape == (6, 6)
    assert not read("a,b\nc,d\ne,f\n").bipartite


def test_two_sets_are_checked_against_the_whole_file(read, small_blocks):
    body = "".join(f"{n % 50} {50 + n // 50}\n" for n in range(1500))
    assert read(body).shape == (50, 30)
    assert read(body + "50 0\n").shape == (80, 80)


def test_ids_that_differ_only_by_a_no_break_space_are_refused(read):
    with pytest.raises(InputError, match="both read 'Ann Lee', and one has a no-break"):
        read("source,target\nAnn\u00a0Lee,bo\nAnn Lee,cy\n")
    assert read("source,target\nAnn\u00a0Lee,bo\nAnn\u00a0Lee,cy\n").n_nodes == 3
