"""deploy/slurm/with_workers.py, with a folder of jobs in place of SLURM's queue."""

import os
from pathlib import Path

from deploy.slurm import with_workers
from tests.clusters import until

PROGRAMS = {
    "sbatch": 'touch "queue/$$"; echo "Submitted batch job $$"',
    "squeue": "echo >> asked; [ ! -e busy ] && ls queue",
    "scancel": 'rm -f "queue/$1"',
}


def test_a_job_that_ends_before_it_connects_is_replaced(tmp_path, monkeypatch):
    def queue():
        return set(os.listdir("queue"))

    monkeypatch.chdir(tmp_path)
    Path("queue").mkdir()
    Path("asked").touch()
    for name, text in PROGRAMS.items():
        Path(name).write_text(f"#!/bin/sh\n{text}\n")
        Path(name).chmod(0o755)
    monkeypatch.setenv("PATH", f"{tmp_path}:{os.environ['PATH']}")
    monkeypatch.setattr(with_workers, "POLL_SECONDS", 0.02)
    monkeypatch.setattr("socket.gethostname", lambda: "127.0.0.1")
    monkeypatch.setattr("sys.argv", ["with_workers.py", "info"])
    with with_workers.start(with_workers.parse()) as cluster, with_workers.keeping(cluster, 2):
        waiting, failed = until(lambda: len(queue()) == 2 and queue(), 20)
        Path("busy").touch()
        asked = len(Path("asked").read_text())
        until(lambda: len(Path("asked").read_text()) > asked + 2, 20)
        assert queue() == {waiting, failed}
        Path("busy").unlink()
        Path("queue", failed).unlink()
        until(lambda: len(queue()) == 2, 20)
        assert waiting in queue()
    assert not queue()
