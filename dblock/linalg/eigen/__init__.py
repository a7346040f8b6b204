"""The eigensolver: subspace iteration with Chebyshev filters."""
