"""`Graph`, node tables, the Zarr format, the out-of-core builder and components."""
