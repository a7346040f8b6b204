"""The memory budget, and the plan that keeps a job within it."""

import math
import sys
from dataclasses import dataclass
from pathlib import Path

from dblock.errors import BudgetError

# These four are fitted to the peaks that benchmarks/memory.py measures.
BASELINE = 300_000_000  # the interpreter, its libraries and the compiled kernels
BYTES_PER_NODE = 64  # ids, degrees, scalings, components and labels
LATE_IMPORTS = 165_000_000  # dask-ml, which loads when the solver's blocks are gone
COMPILER = 120_000_000  # what Numba keeps once it has compiled the kernels, in a first run

USUAL_TASK = 160_000_000  # No step's task takes more, unless K is over a hundred or so.
SMALL_GRAPH = 2**25  # bytes of slabs that are always worth keeping
MOST_PANELS = 32  # past this, a tiled product does little but rewrite its partial sums
GRID_COPIES = 6  # On a grid, a worker holds at most this many tall arrays over √workers.

OWN_CGROUPS, CGROUP_MOUNT = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")


@dataclass(frozen=True)
class Workload:
    """What a step holds, in bytes."""

    nodes: int
    task: int
    """The peak of one running task."""
    tall: int = 0
    """One tall array."""
    live: int = 6
    """How many tall arrays exist at once, the gathered copy among them."""
    scratch: int = 0
    """The most that it adds to the scratch space, which counts if that is in memory."""
    held: int = 0
    """What the job holds beside the step, and does not divide among the workers."""
    kernels: bool = False
    """Whether it runs kernels, which it may have to compile. A step with tall arrays does."""


@dataclass(frozen=True)
class Plan:
    """How a job spends its budget. It changes where data waits, never a result."""

    threads: int
    slab_cache: int = 0
    """Bytes of slabs, over all workers, that may stay in memory between passes."""
    nearby_cache: int = 0
    """The part of that for a store on a local disk, which the system's own cache serves too."""
    panel: int | None = None
    """If a worker has no room for a whole tall array, the bytes that it may gather of one."""
    spills: bool = False
    """Whether tall arrays live in scratch."""


def plan(
    work: Workload,
    budget: int,
    threads: int,
    workers: int = 1,
    stored: int | None = None,
    imported: bool = False,
) -> Plan:
    """Spend ``budget`` bytes a worker: on tasks, then on tall arrays, then on slabs.

    If the scratch space is in memory, ``stored`` is what it holds already. If dask-ml has been
    ``imported``, it takes its room beside the tall arrays, and not after them.
    """
    compiler = COMPILER if work.kernels or work.tall else 0
    fixed = BASELINE + compiler + BYTES_PER_NODE * work.nodes + work.held
    reserve = max(work.tall // MOST_PANELS, LATE_IMPORTS) if work.tall else 0
    gathered = work.tall * min(workers, 2)  # A worker holds the others' blocks while it gathers.
    resident = gathered + max((work.live - 1) * work.tall // workers, reserve)
    if stored is not None:  # Tall arrays would take no less memory there.
        fixed, reserve = fixed + (stored + work.scratch) // workers, resident
    if budget < (least := fixed + reserve + work.task):
        # A later step may need more, and a second refusal would come after some of the work.
        ample = (
            fixed - compiler + COMPILER + max(reserve, LATE_IMPORTS) + max(work.task, USUAL_TASK)
        )
        cure = " Or name a disk with --scratch: the scratch space is in memory, and counts."
        raise BudgetError(
            f"This job needs a memory budget of at least {format_size(least)}, and has "
            f"{format_size(budget)}. Raise it, with room for its later steps: "
            f"--memory {format_size(ample).replace(' ', '')}." + ("" if stored is None else cure)
        )
    threads = min(threads, (budget - fixed - reserve) // max(work.task, 1))
    free = budget - fixed - threads * work.task
    if imported and work.tall:
        free, reserve = free - LATE_IMPORTS, work.tall // MOST_PANELS
        resident = gathered + (work.live - 1) * work.tall // workers
    if resident <= free:
        spare = (free - resident) * workers
        return Plan(threads, spare, nearby_cache=min(spare, 2 * work.tall + SMALL_GRAPH))
    # No worker has room for a whole array, but each may have room for its share of them all.
    spare = free - max((work.live + 1) * work.tall // workers, reserve)
    if spare < 2 * work.tall // MOST_PANELS:
        panel = max(free, work.tall // MOST_PANELS)
        return Plan(threads, panel=panel, spills=True)
    panel = min(spare, int(GRID_COPIES * work.tall / workers**0.5))
    return Plan(threads, (spare - panel) * workers, panel=panel)


def machine_memory() -> int:
    """What the machine has, or what this process's cgroup or resource limits allow if less."""
    import psutil

    limits = [psutil.virtual_memory().total, *_resource_limits()]
    for file in _cgroup_limit_files():
        try:
            limits.append(int(file.read_text()))
        except (OSError, ValueError):  # no such controller here, or "max"
            continue
    return min(limits)


def _resource_limits() -> list[int]:
    """The limits of ``ulimit -m``, ``-v`` and ``-d``. SLURM sets the first if it has no cgroup."""
    if sys.platform == "win32":
        return []
    import resource

    kinds = resource.RLIMIT_RSS, resource.RLIMIT_AS, resource.RLIMIT_DATA
    return [limit for kind in kinds if (limit := resource.getrlimit(kind)[0]) > 0]  # -1 is none.


def _cgroup_limit_files() -> list[Path]:
    # A batch system sets its limit on an ancestor of the job's own group.
    try:
        memberships = [line.split(":", 2) for line in OWN_CGROUPS.read_text().split()]
    except OSError:
        return []
    # Past memory.high a process is not killed, but is slowed to a crawl.
    places = {"": ["memory.max", "memory.high"], "memory": ["memory.limit_in_bytes"]}
    limit_files = []
    for _, controller, group in (entry for entry in memberships if len(entry) == 3):
        folder, mount = Path(group.lstrip("/")), CGROUP_MOUNT / controller
        for name in places.get(controller, []):
            limit_files += [mount / level / name for level in (folder, *folder.parents)]
    return limit_files


def format_size(count: float) -> str:
    """A size in decimal units, rounded up so that a budget quoted from it is enough."""
    if count >= 1e9:
        return f"{math.ceil(count / 1e7) / 100:g} GB"
    return f"{math.ceil(count / 1e6)} MB" if count >= 1e6 else f"{math.ceil(count)} bytes"
