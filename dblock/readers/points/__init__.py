"""From points to the graph that joins each to its nearest neighbours."""
