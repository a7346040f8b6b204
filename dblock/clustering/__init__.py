"""Tall arrays to labels: k-means, mixtures, sparse regression and refinement."""
