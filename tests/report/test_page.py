import shlex
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

import dblock
from dblock import simulate
from dblock.results.bins import Bins
from dblock.storage.arrays import ZarrArray
from tests.graphs import cliques
from tests.report.pages import NAMES, Page

SHARED = {"Adjacency", "Spectrum", "Cluster sizes", "Block matrix"}


def page_of(result, folder):
    dblock.report.write_report(result, folder / "report.html")
    return Page((folder / "report.html").read_text(encoding="utf-8"))


def with_covariates():
    planted = simulate.ncsbm(150, 3, 15)
    return dblock.CovariateAssisted(3).fit(planted.graph, covariates=planted.covariates)


def bipartite():
    return simulate.scbm(120, 2, 25, n_columns=150, n_column_clusters=3).graph


@pytest.mark.filterwarnings("ignore:No edge has a reverse")
@pytest.mark.parametrize(
    ("fit", "own"),
    [
        (with_covariates, {"Tuning curve", "Embedding by cluster"}),
        (lambda: dblock.HermitianMLE().fit(simulate.dsbm(100, 2, 15).graph), {"Flows"}),
        (
            lambda: dblock.SparseSubspace().fit(simulate.pabm(80, 2).graph),
            {"Popularities", "Choice of K"},
        ),
        (
            lambda: dblock.SphericalMixture().fit(bipartite()),
            {"BIC grid of the rows", "BIC grid of the columns", "Embedding by column cluster"},
        ),
    ],
    ids=["casc", "hermitian", "pabm", "spherical"],
)
def test_a_saved_result_shows_its_methods_own_view(tmp_path, fit, own):
    (model := fit()).result_.save(tmp_path / "r.zarr")
    page = page_of(tmp_path / "r.zarr", tmp_path)
    assert set(page.pictures) >= SHARED | own
    assert page.texts[-1] == model.result_.command


def test_the_command_writes_a_closed_page_on_which_names_stay_text(command):
    sources, targets = np.nonzero(np.kron(np.eye(2), np.ones((3, 3))) + np.eye(6, k=3))
    edges = pd.DataFrame({"source": np.take(NAMES, sources), "target": np.take(NAMES, targets)})
    edges.loc[len(edges)] = "far", "off"
    edges.to_csv("my edges.csv", index=False)
    arguments = ["cluster", "my edges.csv", "--method", "disim", "-k", "2", "--largest-component"]
    arguments += ["--save", "r.zarr", "--report", "first.html"]
    assert command(*arguments).returncode == 0

    page = Page(Path("first.html").read_text(encoding="utf-8"))
    assert set(page.pictures) >= SHARED | {"Top movers", "Embedding by receive cluster"}
    assert set(page.texts) >= set(NAMES)
    assert "far" not in page.texts
    assert "script" not in page.tags
    assert all(link.startswith("data:") for link in page.links)
    assert shlex.split(page.texts[-1]) == ["dblock", *arguments]

    Path("my edges.csv").unlink()
    assert command("report", "r.zarr").returncode == 0
    assert Path("r.html").read_bytes() == Path("first.html").read_bytes()


def test_credentials_stay_out_of_the_command(command, monkeypatch):
    graph = dblock.as_graph(cliques(2, 4))
    monkeypatch.setattr("dblock.cli.reading.Reading.read", lambda *_, **__: graph)
    command("cluster", "memory://me:secret@bucket/g.csv?token=secret", "-k", 2, "--save", "r.zarr")
    assert dblock.open_result("r.zarr").command == (
        "dblock cluster memory://bucket/g.csv -k 2 --save r.zarr"
    )


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["cluster", "e.csv", "--report", "e.csv"], "would be lost"),
        (["cluster", "e.csv", "--report", "r.pdf"], "Name it .html"),
        (["cluster", "e.csv", "--report", "nowhere/r.html"], "no folder"),
        (["cluster", "e.csv", "--report", "out", "--save", "out"], "name one place"),
        (["report", "absent.zarr"], "no dblock result"),
        (["report", "e.csv"], "no dblock result"),
    ],
)
def test_a_mistake_is_refused_before_the_work(command, arguments, cause):
    Path("e.csv").write_text("a,b\nb,c\n")
    run = command(*arguments)
    assert (run.returncode, run.stdout) == (2, "")
    assert cause in run.stderr


def test_a_brain_sized_result_makes_a_small_page_a_chunk_at_a_time(tmp_path, monkeypatch):
    n, k, rng = 900_000, 100, np.random.default_rng(0)
    labels, chunk = rng.integers(k, size=n), rng.normal(size=(20_000, k)).astype(np.float32)
    bins, read = Bins.of(labels, np.ones(n), k), []

    def read_rows(_, start, stop):
        read.append(stop - start)
        return chunk[: read[-1]]

    monkeypatch.setattr(ZarrArray, "_run_of_rows", read_rows)
    noise = {"bin_weights": rng.random((len(bins.sizes),) * 2), "block_weights": rng.random((k, k))}
    sides = {f"{side}_bins": bins.sizes for side in ("row", "column")} | {"row_hubs": bins.hubs}
    result = replace(
        dblock.RegularizedSpectral(2).fit(cliques(2, 4)).result_,
        table=pa.table({"node": np.arange(n), "cluster": labels}),
        n_clusters=k,
        embedding=ZarrArray("unread", (n, k), chunk.dtype, len(chunk), False),
        spectrum=np.linspace(1, 0.5, 112),
        details=noise | sides,
    )
    assert set(page_of(result, tmp_path).pictures) >= SHARED
    assert (tmp_path / "report.html").stat().st_size < 5e6
    assert max(read) == len(chunk)
    assert sum(read) <= n


def test_graphs_models_and_results_show_as_escaped_html():
    edges = pd.DataFrame({"source": NAMES[:3], "target": NAMES[1:3] + NAMES[:1]})
    graph, model = dblock.as_graph(edges), dblock.RegularizedSpectral(1, tau=0.25)
    assert {"RegularizedSpectral, not fitted", "0.25"} <= set(Page(model._repr_html_()).texts)
    for shown in graph, model.fit(graph), model.result_:
        page = Page(shown._repr_html_())
        assert set(page.texts) >= set(NAMES[:3])
        assert "3 nodes, 3 edges, directed" in "".join(page.texts)
        assert "script" not in page.tags
