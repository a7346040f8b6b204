import numpy as np
import pytest

from dblock import RegularizedSpectral
from dblock.errors import InputError
from dblock.runtime.progress import Progress
from tests.graphs import spatial

MATRIX = spatial(2000, 8)


class Killed(Exception):
    pass


@pytest.fixture
def unbroken(small_slabs):
    return RegularizedSpectral(6, tol=1e-4).fit(MATRIX)


def fit(folder, **changes):
    return RegularizedSpectral(6, tol=1e-4, checkpoint=folder).set_params(**changes).fit(MATRIX)


def kill_at(passes, folder):
    def count_pass(progress):
        progress.passes += 1
        if progress.passes == passes:
            raise Killed

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Progress, "count_pass", count_pass)
        with pytest.raises(Killed):
            fit(folder)


@pytest.mark.parametrize("share", [0.05, 0.5, 0.9])
def test_a_killed_fit_resumes_to_the_same_bits(tmp_path, unbroken, share):
    done = int(share * unbroken.n_passes_)
    kill_at(done, tmp_path)
    resumed = fit(tmp_path)
    assert (resumed.embedding_ == unbroken.embedding_).all()
    assert (resumed.labels_ == unbroken.labels_).all()
    assert resumed.n_passes_ <= unbroken.n_passes_ - done + 24


def test_a_finished_fit_does_not_solve_again(tmp_path, unbroken):
    fit(tmp_path)
    again = fit(tmp_path)
    assert again.n_passes_ == 1
    assert again.result_.residual == unbroken.result_.residual


@pytest.mark.parametrize("harm", ["unsealed", "cut", "flipped"])
def test_a_torn_checkpoint_falls_back_to_the_one_before(tmp_path, unbroken, harm):
    kill_at(unbroken.n_passes_ - 2, tmp_path)
    latest = max(tmp_path.glob("loop-algebraic.eigensolver/step-*"))
    chunk = latest / "block/0/c/0/0"
    if harm == "unsealed":
        (latest / "zarr.json").unlink()
    else:
        chunk.write_bytes(chunk.read_bytes()[:-5] if harm == "cut" else chunk.read_bytes()[::-1])
    resumed = fit(tmp_path)
    assert (resumed.embedding_ == unbroken.embedding_).all()
    assert resumed.n_passes_ < unbroken.n_passes_
    assert "torn" in " ".join(resumed.result_.notes)


def test_another_jobs_checkpoint_is_refused(tmp_path):
    fit(tmp_path)
    with pytest.raises(InputError, match="another job's: it differs in its n_clusters"):
        fit(tmp_path, n_clusters=5)
    with pytest.raises(InputError, match="random_state"):
        fit(tmp_path, random_state=1)
    heavier = MATRIX.copy()
    heavier.data *= np.float32(2)
    with pytest.raises(InputError, match="differs in its graph"):
        RegularizedSpectral(6, tol=1e-4, checkpoint=tmp_path).fit(heavier)
