import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

SYNAPSES = "pre_root_id,post_root_id,neuropil,syn_count\n1,2,AL,3\n1,2,MB,4\n2,3,AL,1\n"


def test_import_then_info(command):
    Path("edges.csv").write_text(SYNAPSES)
    Path("nodes.csv").write_text("root_id,type\n1,KC\n9,PN\n")
    done = command("import", "edges.csv", "g.zarr", "--nodes", "nodes.csv", "--min-weight", 5)
    assert "from pre_root_id to post_root_id, with weights from syn_count" in done.stderr
    facts = json.loads(command("info", "g.zarr", "--json").stdout)
    expected = {"nodes": 4, "edges": 1, "total_weight": 7, "directed": True, "components": 3}
    assert expected.items() <= facts.items()
    assert "directed           no" in command("info", "g.zarr", "--undirected").stdout


def test_a_bad_row_leaves_no_store_and_harms_none(command):
    Path("good.csv").write_text(SYNAPSES)
    Path("bad.tsv").write_text("a\tb\t1\nb\tc\t\n")
    done = command("import", "bad.tsv", "g.zarr")
    assert done.returncode == 2
    assert "bad.tsv, line 2" in done.stderr
    assert sorted(os.listdir()) == ["bad.tsv", "good.csv"]
    assert command("import", "good.csv", "g.zarr").returncode == 0
    assert "--overwrite" in command("import", "good.csv", "g.zarr").stderr
    assert command("import", "bad.tsv", "g.zarr", "--overwrite").returncode == 2
    assert json.loads(command("info", "g.zarr", "--json").stdout)["edges"] == 2


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["absent.csv"], "no file or folder at absent.csv"),
        (["absent*.csv"], "no files in or matching"),
        (["edges.csv", "--directed", "--undirected"], "contradict"),
        (["edges.csv", "--weight", "size"], "no column size; it has pre_root_id"),
        (["edges.csv", "--key", "A"], "--key does not apply"),
        (["edges.csv", "--format", "csv"], "edges or matrix"),
    ],
)
def test_mistakes_exit_with_2(arguments, message, command):
    Path("edges.csv").write_text(SYNAPSES)
    done = command("info", *arguments)
    assert done.returncode == 2
    assert message in done.stderr


def test_a_pipe_is_read():
    arguments = [sys.executable, "-m", "dblock", "info", "/dev/stdin", "--json"]
    assert json.loads(subprocess.check_output(arguments, input=SYNAPSES.encode()))["edges"] == 2
