"""The memory that products take."""

import numpy as np

from dblock.graph.csr import SLAB_WORK
from dblock.linalg.operators import Operator
from dblock.linalg.product.alignment import padded_width
from dblock.runtime.job import current_job
from dblock.runtime.memory import Workload


def reserve_blocks(operator: Operator, width: int, live: int = 6) -> None:
    """Plan the job's memory for products of this operator with blocks of this width."""
    row_bytes = padded_width(int(width) * operator.dtype.itemsize // 4) * 4
    all_cuts = operator.all_cuts()
    nodes = max(cuts[-1] for cuts in all_cuts)
    block = row_bytes * max(int(np.diff(cuts).max()) for cuts in all_cuts)
    slab = 8 * SLAB_WORK if max(map(len, all_cuts)) > 2 else 0
    current_job().reserve(Workload(nodes, slab + 5 * block, nodes * row_bytes, live))
