"""From batches of edges to a store: the numbering of ids, and an external sort."""
