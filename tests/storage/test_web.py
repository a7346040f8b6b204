"""Stores and files on a plain web server, which lists no folder and sends no range."""

import gzip
import shutil
import time
import zipfile
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from threading import Thread

import numpy as np
import pytest
import xarray
import zarr

import dblock
from tests.cohorts import cohort, edge_frame
from tests.graphs import cliques

FIT = ("-k", 3, "--method", "regularized")


class Static(SimpleHTTPRequestHandler):
    def send_head(self):
        fault = self.server.fault(self)
        if fault == "cut":
            (stream := super().send_head()).seek(10)
            return stream
        if isinstance(fault, tuple):
            self.send_response(fault[0])
            self.send_header(*fault[1:])
            self.send_header("Content-Length", "0")
            return self.end_headers()
        return self.send_error(fault) if fault else super().send_head()

    def list_directory(self, path):
        self.send_error(403)

    def log_message(self, *_):
        pass


@pytest.fixture
def server(tmp_path, monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.setattr("dblock.storage.network.FIRST_PAUSE", 0)
    monkeypatch.setattr("dblock.storage.network.RETRIES", 2)
    with ThreadingHTTPServer(("127.0.0.1", 0), partial(Static, directory=tmp_path)) as own:
        own.url, own.fault = f"http://127.0.0.1:{own.server_port}", lambda request: None
        Thread(target=own.serve_forever, args=[0.01]).start()
        yield own
        own.shutdown()


def test_graphs_and_results_are_read_as_from_a_disk(command, server, edges, on_cluster):
    command("import", edges, "g.zarr")
    expected = command("cluster", "g.zarr", *FIT, "--save", "r.zarr", "-o", "labels.csv")
    shutil.copytree("g.zarr", "plain-name")
    runs = [command("cluster", f"{server.url}/plain-name/", *FIT)]
    with on_cluster():
        runs.append(command("cluster", f"{server.url}/g.zarr", *FIT))
    assert [run.stdout for run in runs] == [Path("labels.csv").read_text()] * 2, expected.stderr
    run = command("compare", f"{server.url}/r.zarr", f"{server.url}/labels.csv?raw=1", "--json")
    assert '"ari": 1.0' in run.stdout, run.stderr


def test_a_store_of_the_first_release_opens(server, tmp_path):
    shutil.unpack_archive(Path(__file__).parents[1] / "formats/version-1.zip", tmp_path)
    store = next(tmp_path.rglob("adjacency")).parent
    remote = dblock.open_graph(f"{server.url}/{store.relative_to(tmp_path)}")
    assert remote.components().tolist() == dblock.open_graph(store).components().tolist()


@pytest.mark.parametrize(
    ("part", "fault", "code", "words"),
    [
        ("indices/c/", 404, 2, "chunk 0 is missing"),
        ("indices/c/", 503, 1, "failed again and again"),
        ("indices/c/", "cut", 1, "failed again and again"),
        ("g.zarr", 404, 2, "There is no dblock graph"),
        ("g.zarr", 403, 2, "refuses to send"),
        ("g.zarr", 429, 1, "failed again and again"),
        ("edges.csv", 404, 2, "Cannot download"),
        ("edges.csv", 502, 1, "failed again and again"),
        ("edges.csv", "cut", 1, "never came"),
    ],
)
def test_a_failing_server_is_told_from_a_mistake(command, server, edges, part, fault, code, words):
    dblock.import_graph(cliques(3, 5), "g.zarr")
    server.fault = lambda request: part in request.path and "csv/" not in request.path and fault
    run = command("info", f"{server.url}/{part if part == 'edges.csv' else 'g.zarr'}")
    assert (run.returncode, words in run.stderr) == (code, True), run.stderr


def test_a_download_may_be_packed_need_a_login_and_break_once(command, server, edges):
    def fault(request):
        if request.headers["Authorization"] != "Basic bWU6ZHVtbXk=":  # me:dummy
            return 401
        return next(faults, None) if "?raw" in request.path else None

    Path("e.csv.gz").write_bytes(gzip.compress(edges.read_bytes()))
    with zipfile.ZipFile("two.zip", "w") as archive:
        archive.write("edges.csv")
        archive.writestr("README", "")
    faults, server.fault = iter([503, "cut"]), fault
    url, expected = server.url.replace("//", "//me:dummy@"), command("info", edges, "--json").stdout
    for source in f"{url}/e.csv.gz?raw=true", f"zip://edges.csv::{url}/two.zip":
        run = command("info", source, "--json")
        assert (run.stdout, "dummy" in run.stderr) == (expected, False), run.stderr


def test_a_download_waits_as_told_and_keeps_its_login_on_a_redirect(server, edges):
    def fault(request):
        if request.headers["Authorization"] != "Basic bWU6ZHVtbXk=":  # me:dummy
            return 401
        if request.path == "/old.csv":
            times.append(time.monotonic())
            return (429, "Retry-After", "1") if len(times) == 1 else (302, "Location", "/edges.csv")
        return None

    times, server.fault = [], fault
    graph = dblock.as_graph(server.url.replace("//", "//me:dummy@") + "/old.csv")
    assert str(graph) == str(dblock.as_graph(edges))
    assert times[1] - times[0] >= 1


def test_a_name_may_have_accents_and_spaces(server, edges):
    shutil.copy(edges, edges.with_name("mon réseau.csv"))
    assert str(dblock.as_graph(f"{server.url}/mon réseau.csv")) == str(dblock.as_graph(edges))


def test_zarr_lists_a_store_over_http_and_xarray_opens_it(server, tmp_path, edges):
    graph = dblock.import_graph(edges, tmp_path / "g.zarr")
    (result := dblock.AutoSpectral().fit(graph).result_).save(tmp_path / "r.zarr")
    assert {"adjacency", "nodes"} <= set(zarr.open_group(f"{server.url}/g.zarr", mode="r"))
    stored, saved = (xarray.open_datatree(tmp_path / f"{n}.zarr", engine="zarr") for n in "gr")
    assert stored["adjacency/indices"].values.tolist() == graph.to_scipy().indices.tolist()
    assert stored["nodes/0"].values.tolist() == graph.node_ids.to_pylist()
    assert saved["labels/1"].values.tolist() == result.labels.tolist()
    np.testing.assert_array_equal(saved["embedding"], result.embedding)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (("import", "edges.csv", "{}/g.zarr"), "only read"),
        (("cluster", "edges.csv", "-o", "zip://l.csv::a.zip"), "only read"),
        (("info", "edges.csv", "--scratch", "{}/room"), "only read"),
        (("info", "{}/g.zarr?token=a"), "has a query"),
        (("compare", "{}/r.zarr?token=a", "edges.csv"), "has a query"),
        (("info", "zip://g.zarr::a.zip"), "Unpack it first"),
    ],
)
def test_what_cannot_be_done_is_refused(command, server, edges, arguments, words):
    run = command(*(word.format(server.url) for word in arguments))
    assert (run.returncode, words in run.stderr) == (2, True), run.stderr


@pytest.mark.parametrize(
    "form",
    [
        "http://me@lab.org:SECRET@{host}/{name}?SECRET",
        "http://me:pa@SECRET@{host}/{name}?sig=a/SECRET.b&SECRET#SECRET",
    ],
)
def test_no_secret_reaches_what_is_shown_or_stored(command, server, monkeypatch, form):
    monkeypatch.setattr("dblock.report.page._png", lambda *_: "")
    for number, matrix in enumerate(cohort(3, 20, 2)[0]):
        edge_frame(matrix).to_csv(f"s{number}.csv", index=False)
    *graphs, absent = (form.format(host=server.url[7:], name=f"s{n}.csv") for n in range(4))
    outputs = "--save", "r.zarr", "--report", "r.html"
    for arguments, code in [
        (("cluster", graphs[0], *FIT, *outputs), 0),
        (("cohort", *graphs, "-k", 2, *outputs, "--distances", "d.csv"), 0),
        (("cluster", absent, "--debug"), 2),
        (("cluster", *graphs), 2),
        ((graphs[0],), 2),
    ]:
        run = command(*arguments)
        assert run.returncode == code, run.stderr
        stored = [path.read_text("latin-1") for path in Path().rglob("*") if path.is_file()]
        assert "SECRET" not in "".join([run.stdout, run.stderr, *stored])
    assert f"{server.url}/s0.csv" in Path("r.html").read_text("utf-8")
    assert dblock.open_result("r.zarr").details["graphs"]["graph"].to_pylist() == ["s0", "s1", "s2"]
