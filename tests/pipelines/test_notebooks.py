"""The notebooks, in a real kernel."""

import os
from pathlib import Path

import nbformat
import pytest
from jupyter_client.kernelspec import KernelSpecManager
from jupyter_client.manager import KernelManager

from tests.graphs import real

NOTEBOOKS = Path(__file__).parents[2] / "pipelines"
SECONDS = 300


class Kernel:
    def __init__(self, folder):
        # With no folders of specifications, the kernel is this interpreter.
        specifications = KernelSpecManager(kernel_dirs=[])
        self.manager = KernelManager(kernel_spec_manager=specifications, ip="127.0.0.1")
        environment = os.environ | {"IPYTHONDIR": str(folder), "TMPDIR": str(folder)}
        environment.pop("MPLBACKEND", None)
        self.manager.start_kernel(cwd=folder, env=environment)
        self.client = self.manager.client()
        self.client.start_channels()

    def run(self, code, *, interrupt_at=None):
        """The cell's outputs. It must succeed, unless some output's text interrupts it."""
        outputs, waiting = [], [interrupt_at] if interrupt_at else []

        def keep(message):
            outputs.append(message["content"])
            if waiting and waiting[0] in outputs[-1].get("data", {}).get("text/plain", ""):
                waiting.clear()
                self.manager.interrupt_kernel()

        options = {"output_hook": keep, "timeout": SECONDS, "stop_on_error": False}
        reply = self.client.execute_interactive(code, **options)["content"]
        expected = "KeyboardInterrupt" if interrupt_at else None
        assert reply.get("ename") == expected, "\n".join(reply.get("traceback", []))
        return outputs


@pytest.fixture
def kernel(tmp_path):
    started = Kernel(tmp_path)
    try:
        started.client.wait_for_ready(SECONDS)
        yield started
    finally:
        started.client.stop_channels()
        started.manager.shutdown_kernel()


def code_of(name):
    notebook = nbformat.read(NOTEBOOKS / name, as_version=4)
    nbformat.validate(notebook)
    cells = [cell for cell in notebook.cells if cell.cell_type == "code"]
    assert not any(cell.outputs or cell.execution_count for cell in cells)
    return [cell.source for cell in cells]


def shown(outputs, kind):
    return [output["data"][kind] for output in outputs if kind in output.get("data", {})]


def test_the_tour_runs_and_shows_its_results(kernel):
    folder = real("flywire_right").parent
    kernel.run(f"import os; os.environ['DBLOCK_DATA'] = {str(folder)!r}")
    outputs = [output for cell in code_of("tour.ipynb") for output in kernel.run(cell)]
    assert any("AutoSpectral, fitted" in html for html in shown(outputs, "text/html"))
    assert len(shown(outputs, "image/png")) >= 2
    assert [output["text"] for output in outputs if output.get("name") == "stderr"] == []
    kernel.run("assert len(pure) > 15 and len(odd)")
    kernel.run("assert stable.set_index('cell_type').sends_to['R1-6'] in ('L1', 'L2')")


def test_on_a_scheduler_progress_shows_and_an_interrupt_leaves_the_client_usable(kernel):
    *cells, closing = code_of("scheduler.ipynb")
    for cell in cells:
        kernel.run(cell)
    kernel.run("workers = set(client.nthreads())")
    endless = "while True: dblock.RegularizedSpectral(30, tol=1e-6).fit(graph)"
    bars = shown(kernel.run(endless, interrupt_at="pass"), "text/html")
    assert "<progress" in bars[0]
    assert bars[-1] == ""
    kernel.run("again = dblock.RegularizedSpectral(8).fit(graph)")
    kernel.run("assert (again.labels_ == model.labels_).all()")
    kernel.run("assert set(client.nthreads()) == workers")
    kernel.run(closing)
    kernel.run("assert same")
