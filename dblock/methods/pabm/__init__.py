"""Sparse subspace clustering for the PABM (Noroozi, Rimal and Pensky)."""

from dblock.methods.pabm.estimator import SparseSubspace as SparseSubspace
