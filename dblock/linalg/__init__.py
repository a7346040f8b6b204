"""The kernel, operator algebra, tall-skinny QR, `svd` and `eigh`."""

from dblock.linalg.decompositions import eigh, svd
from dblock.linalg.operators import Operator
from dblock.linalg.product.adjacency import as_operator

__all__ = ["Operator", "as_operator", "eigh", "svd"]
