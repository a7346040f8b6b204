"""Adjacency matrices, dense or sparse."""
