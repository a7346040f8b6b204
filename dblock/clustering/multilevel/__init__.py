"""The multilevel engine: sums by label, moves, coarse graphs, and a tree over clusters.

A pass costs O(edges) however many clusters there are, since a node meets only its neighbours'.
"""
