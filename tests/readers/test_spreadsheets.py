"""Hidden sheets, compressed workbooks, and names that became dates."""

import gzip
import zipfile
from datetime import datetime

import openpyxl
import pytest

from dblock import as_graph
from dblock.errors import DblockWarning, InputError
from tests.readers.seen import edges_of

GENES = "source,target\nTP53,MDM2\nMDM2,BRCA1\nBRCA1,"


def workbook(path, hidden=(), **sheets):
    book = openpyxl.Workbook()  # Its first sheet stays empty.
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        sheet.sheet_state = "hidden" if name in hidden else "visible"
        for row in ("source", "target"), *rows:
            sheet.append(row)
    book.save(path)
    return path


def test_a_hidden_sheet_is_read_only_by_its_name(tmp_path):
    path = workbook(tmp_path / "a.xlsx", ["Edges"], Edges=[("a", "old")], Final=[("a", "new")])
    assert edges_of(as_graph(path)) == {("a", "new"): 1}
    assert edges_of(as_graph(path, key="Edges")) == {("a", "old"): 1}


def test_a_workbook_may_be_compressed_again(tmp_path, read):
    path = workbook(tmp_path / "a.xlsx", Edges=[("a", "b")])
    assert edges_of(read(gzip.compress(path.read_bytes()), "a.xlsx.gz")) == {("a", "b"): 1}
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        archive.write(path, path.name)
    assert edges_of(as_graph(tmp_path / "a.zip")) == {("a", "b"): 1}


@pytest.mark.parametrize("date", ["2-Sep", "Sep-02", "01-Mar", "2020-09-02", "9/2/2020", "02. Sep"])
def test_a_date_among_genes_is_refused(date, read):
    with pytest.raises(InputError, match=rf"dates \({date}\).*SEPT2"):
        read(f"{GENES}{date}\n")


def test_so_is_a_cell_that_holds_a_date(tmp_path):
    rows = [("TP53", "MDM2"), ("MDM2", "BRCA1"), ("BRCA1", datetime(2020, 9, 2))]
    with pytest.raises(InputError, match=r"dates \(2020-09-02"):
        as_graph(workbook(tmp_path / "a.xlsx", Edges=rows))


def test_a_date_among_other_names_is_a_node_with_a_warning(read):
    with pytest.warns(DblockWarning, match="2-Sep"):
        assert read("source,target\nann,bo\nbo,cy\ncy,2-Sep\n").n_nodes == 4


@pytest.mark.filterwarnings("error")
def test_genes_and_days_that_are_meant_pass(read):
    assert "SEPT2" in read(f"{GENES}SEPT2\n").node_ids.to_pylist()
    assert read("source,target\n2020-09-01,2020-09-02\n2020-09-02,2020-09-03\n").n_nodes == 3
