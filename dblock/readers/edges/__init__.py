"""Lists of edges, in text, Parquet and data frames."""
