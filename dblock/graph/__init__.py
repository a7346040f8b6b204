"""`Graph`: its slabs, ids and weights, its store, and its components."""
