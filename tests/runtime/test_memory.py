import re
from types import SimpleNamespace

import pytest
from hypothesis import given
from hypothesis import strategies as st

import dblock
from dblock.errors import BudgetError, InputError
from dblock.runtime.memory import BASELINE, Workload, plan
from dblock.runtime.scratch import Scratch
from tests.graphs import cliques

BRAIN = Workload(nodes=900_000, task=45_000_000, tall=900_000 * 112 * 4)


def test_a_brain_keeps_its_vectors_in_four_gigabytes_and_tiles_in_one():
    assert plan(BRAIN, 4_000_000_000, 2).panel is None
    assert 0 < plan(BRAIN, 1_000_000_000, 2).panel < 1_000_000_000 - BASELINE


def test_vectors_stay_in_memory_if_the_whole_cluster_has_room_for_them():
    assert [plan(BRAIN, 1_000_000_000, 2, workers).spills for workers in (2, 8)] == [True, False]


@given(st.integers(600_000_000, 10**11), st.integers(1, 128), st.integers(1, 64))
def test_a_plan_never_spends_more_than_its_budget(budget, threads, workers):
    fitted = plan(BRAIN, budget, threads, workers)
    held = 0 if fitted.spills else BRAIN.tall * (BRAIN.live - 1) / workers
    vectors = held + (fitted.panel or BRAIN.tall)
    assert 1 <= fitted.threads <= threads
    assert BASELINE + fitted.threads * BRAIN.task + vectors + fitted.slab_cache / workers <= budget


def test_the_budget_that_a_refusal_asks_for_is_enough():
    with dblock.settings(memory="20MB"), pytest.raises(BudgetError, match="has 20 MB") as refusal:
        dblock.RegularizedSpectral(2).fit(cliques(2, 4))
    with dblock.settings(memory=re.search(r'memory="(\S+B)', str(refusal.value))[1]):
        assert dblock.RegularizedSpectral(2).fit(cliques(2, 4)).n_clusters_ == 2


@pytest.mark.parametrize("size", ["lots", "GB", "-1GB", 0])
def test_a_size_that_is_none_is_refused(size):
    with pytest.raises(InputError, match="like 4GB"):
        dblock.settings(memory=size)


def test_a_scratch_disk_that_is_too_small_is_refused(monkeypatch):
    monkeypatch.setattr("shutil.disk_usage", lambda _: SimpleNamespace(free=10**9))
    with pytest.raises(BudgetError, match=r"5 GB of scratch space.* 1 GB free.*scratch="):
        Scratch().check_room(5 * 10**9)
