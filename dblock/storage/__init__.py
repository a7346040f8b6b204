"""Files and object stores, Zarr arrays, a store's manifest, and writing whole or not at all."""
