import re
import resource
from types import SimpleNamespace
from weakref import WeakKeyDictionary

import pytest
from hypothesis import given
from hypothesis import strategies as st

import dblock
from dblock.clustering.multilevel.fine import FineClusters
from dblock.errors import BudgetError, InputError
from dblock.runtime.job import job
from dblock.runtime.mapped import MappedFiles
from dblock.runtime.memory import BASELINE, COMPILER, Workload, machine_memory, plan
from dblock.runtime.scratch import Scratch, _file_system
from dblock.storage.files import write_bytes
from tests.graphs import cliques

BRAIN = Workload(nodes=900_000, task=45_000_000, tall=900_000 * 112 * 4)


def test_a_brain_keeps_its_vectors_in_four_gigabytes_and_tiles_in_one():
    assert plan(BRAIN, 4_000_000_000, 2).panel is None
    assert 0 < plan(BRAIN, 1_000_000_000, 2).panel < 1_000_000_000 - BASELINE


def test_a_panel_leaves_room_for_compiling_the_kernel_that_reads_it():
    fitted = plan(BRAIN, 750_000_000, 2)
    assert BASELINE + fitted.threads * BRAIN.task + fitted.panel + COMPILER <= 750_000_000


def test_vectors_stay_in_memory_if_the_whole_cluster_has_room_for_them():
    assert [plan(BRAIN, 1_000_000_000, 2, workers).spills for workers in (2, 8)] == [True, False]


@given(st.integers(700_000_000, 10**11), st.integers(1, 128), st.integers(1, 64))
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


def test_a_budget_with_no_room_for_the_embedding_is_refused_before_the_work(monkeypatch):
    monkeypatch.setattr(FineClusters, "of", lambda *inputs: pytest.fail("The work has begun."))
    with dblock.settings(memory="500MB"), pytest.raises(BudgetError, match="has 500 MB"):
        dblock.HierarchicalSpectral(2).fit(cliques(2, 4))


@pytest.mark.parametrize("size", ["lots", "GB", "-1GB", 0])
def test_a_size_that_is_none_is_refused(size):
    with pytest.raises(InputError, match="like 4GB"):
        dblock.settings(memory=size)


def test_a_scratch_disk_that_is_too_small_is_refused(monkeypatch):
    monkeypatch.setattr("shutil.disk_usage", lambda _: SimpleNamespace(free=10**9))
    with pytest.raises(BudgetError, match=r"5 GB of scratch space.* 1 GB free.*scratch="):
        Scratch().check_room(5 * 10**9)


@pytest.mark.parametrize(
    ("membership", "limits"),
    [
        ("0::/batch/job", {"batch/job/memory.max": "max", "batch/job/memory.high": "700000000"}),
        ("0::/batch/job", {"batch/memory.high": "700000000", "batch/job/memory.max": "900000000"}),
        ("0::/batch/job", {"batch/memory.max": "700000000", "batch/job/memory.high": "max"}),
        ("4:memory:/batch", {"memory/batch/memory.limit_in_bytes": "700000000"}),
    ],
)
def test_the_lowest_limit_of_any_enclosing_cgroup_counts(membership, limits, tmp_path, monkeypatch):
    for name, text in (limits | {"own": membership}).items():
        write_bytes(f"{tmp_path}/{name}", f"{text}\n".encode())
    monkeypatch.setattr("dblock.runtime.memory.OWN_CGROUPS", tmp_path / "own")
    monkeypatch.setattr("dblock.runtime.memory.CGROUP_MOUNT", tmp_path)
    assert machine_memory() == 700_000_000


@pytest.mark.parametrize("kind", ["RLIMIT_RSS", "RLIMIT_AS", "RLIMIT_DATA"])
def test_the_default_budget_is_half_of_a_resource_limit(kind, monkeypatch):
    def getrlimit(asked):
        soft = 1_400_000_000 if asked == getattr(resource, kind) else resource.RLIM_INFINITY
        return soft, resource.RLIM_INFINITY

    monkeypatch.setattr(resource, "getrlimit", getrlimit)
    with job() as running:
        assert running.budget == 700_000_000


@pytest.mark.parametrize("kind", ["tmpfs", "ramfs"])
def test_scratch_space_in_memory_counts_against_the_budget(kind, tmp_path, monkeypatch):
    mounts = {"/": "ext4", tmp_path / "shm": kind, tmp_path / "shm/disk": "xfs"}
    listed = [SimpleNamespace(mountpoint=str(at), fstype=own) for at, own in mounts.items()]
    monkeypatch.setattr("psutil.disk_partitions", lambda all: listed)
    monkeypatch.setattr("dblock.runtime.scratch._file_system", _file_system.__wrapped__)
    monkeypatch.setattr("dblock.runtime.mapped._mappings", WeakKeyDictionary())
    step = Workload(nodes=0, task=10**8, scratch=10**7)

    def reserve(scratch, budget):
        with dblock.settings(scratch=tmp_path / scratch, memory=budget), job() as running:
            write_bytes(running.scratch.new("held"), bytes(1_500_000))
            mapped = MappedFiles().append(memoryview(bytes(10**6)))
            running.reserve(step)
            assert not any(mapped[:9])

    reserve("shm/disk/scratch", "400MB")
    with pytest.raises(BudgetError, match=r"at least 413 MB.*scratch space is in memory"):
        reserve("shm/scratch", "400MB")
    reserve("shm/scratch", "413MB")


def test_vectors_never_move_to_scratch_space_that_is_in_memory():
    with pytest.raises(BudgetError, match=r"at least 2\.95 GB"):
        plan(BRAIN, 1_000_000_000, 2, stored=0)
    assert plan(BRAIN, 2_950_000_000, 2, stored=0).panel is None
