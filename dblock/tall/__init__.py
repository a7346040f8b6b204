"""Arrays with a row a node, in blocks that dask computes."""
