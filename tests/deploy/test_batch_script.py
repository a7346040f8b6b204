"""deploy/slurm/job.sbatch, with a recorder in place of the launcher and of ``scontrol``."""

import json
import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from tests.clusters import until

SCRIPT = Path(__file__).parents[2] / "deploy/slurm/job.sbatch"
LAUNCHER = """
import json, pathlib, signal, sys, time

def clean_up(*_):
    time.sleep(0.1)
    pathlib.Path("cleaned").touch()
    sys.exit(143)

signal.signal(signal.SIGTERM, clean_up)
pathlib.Path("arguments").write_text(json.dumps(sys.argv[1:]))
time.sleep(60) if "slow" in sys.argv else sys.exit(2)
"""


@pytest.fixture
def submit(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("launcher.py").write_text(LAUNCHER)
    Path("scontrol").write_text('#!/bin/sh\n[ -e cleaned ] && echo "$@" > asked\n')
    Path("scontrol").chmod(0o755)
    path = f"{tmp_path}:{Path(sys.executable).parent}:{os.environ['PATH']}"
    job = os.environ | {"PATH": path, "SLURM_JOB_ID": "7", "DBLOCK_LAUNCHER": "launcher.py"}
    return lambda *arguments, **more: subprocess.Popen([SCRIPT, *arguments], env=job | more)


def test_arguments_and_the_exit_code_pass_through_as_they_are(submit):
    assert submit("--queue", "a b", "--", "it's $(touch x) *.zarr").wait() == 2
    assert json.loads(Path("arguments").read_text()) == [
        *("--queue", "a b", "--", "cluster"),
        *("--checkpoint", "dblock-7/checkpoint", "--scratch", "dblock-7/scratch"),
        "it's $(touch x) *.zarr",
    ]


@pytest.mark.parametrize(
    ("number", "restarts", "requeued"),
    [(signal.SIGUSR1, "0", True), (signal.SIGUSR1, "10", False), (signal.SIGTERM, "0", False)],
)
def test_it_requeues_itself_when_time_runs_out_once_all_is_clean(
    submit, number, restarts, requeued
):
    running = submit("--", "slow", SLURM_RESTART_COUNT=restarts)
    until(Path("arguments").exists)
    running.send_signal(number)
    assert running.wait() == 143
    assert Path("cleaned").exists()
    assert Path("asked").exists() == requeued
    assert not requeued or Path("asked").read_text() == "requeue 7\n"
