"""The memory that products take."""

import numpy as np

from dblock.graph.csr import ROW_WORK, SLAB_WORK
from dblock.linalg.operators import Operator
from dblock.linalg.product.alignment import padded_width
from dblock.runtime.job import current_job
from dblock.runtime.memory import Workload


def reserve_blocks(operator: Operator, width: int, live: int = Workload.live) -> None:
    """Plan the job's memory for products of this operator with blocks of this width."""
    row_bytes = padded_width(int(width) * operator.dtype.itemsize // 4) * 4
    all_cuts = operator.all_cuts()
    nodes = max(cuts[-1] for cuts in all_cuts)
    rows = np.concatenate([np.diff(cuts) for cuts in all_cuts])
    # The more rows a slab has, the less of its work is left for entries.
    entries = (SLAB_WORK - ROW_WORK * rows).clip(0) if len(rows) > len(all_cuts) else 0
    task = int((8 * entries + 5 * row_bytes * rows).max())
    current_job().reserve(Workload(nodes, task, nodes * row_bytes, live))
