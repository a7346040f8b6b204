import errno
import time

import pytest

import dblock
from dblock.errors import InputError
from dblock.runtime.job import job
from dblock.runtime.scratch import Scratch
from dblock.storage import files
from tests.graphs import spatial


@pytest.mark.parametrize("ending", [ValueError, KeyboardInterrupt])
def test_scratch_goes_only_when_the_last_task_has_ended(tmp_path, ending):
    def task(url, fails):
        if fails:
            raise ending
        time.sleep(0.1)
        files.write_bytes(url, b"late")

    with dblock.settings(scratch=tmp_path), pytest.raises(ending), job() as running:
        running.map(task, [running.scratch.new("file")] * 2, [False, True])
    assert not list(tmp_path.iterdir())


def test_scratch_that_cannot_be_written_is_named(tmp_path):
    (tmp_path / "file").touch()
    with dblock.settings(scratch=tmp_path / "file"), pytest.raises(InputError, match="scratch="):
        Scratch()


def test_progress_shows_the_phase_the_pass_the_residual_and_the_time_left(monkeypatch, capsys):
    monkeypatch.setattr("dblock.runtime.progress.QUIET_SECONDS", 0)
    monkeypatch.setattr("dblock.runtime.progress.LOG_SECONDS", 0)
    with dblock.settings(progress=True):
        dblock.RegularizedSpectral(5).fit(spatial(1000, 8))
    shown = capsys.readouterr()
    assert not shown.out
    assert any(
        line.startswith("Solving: pass") and "residual 0." in line and line.endswith("s left")
        for line in shown.err.splitlines()
    )


def test_a_passing_read_error_is_retried(monkeypatch):
    monkeypatch.setattr("dblock.storage.network.FIRST_PAUSE", 0)
    monkeypatch.setattr("dblock.storage.network.RETRIES", 2)
    outcomes = [OSError(errno.ESTALE, "stale"), TimeoutError(), b"chunk"]

    def read():
        if isinstance(outcome := outcomes.pop(0), Exception):
            raise outcome
        return outcome

    assert files.with_retries(read) == b"chunk"


def test_no_time_to_wait_is_refused():
    with pytest.raises(InputError, match="above 0"):
        dblock.settings(wait=0)
