"""Nodes as sparse profiles: their weight to each cluster, beside their weight from each."""
