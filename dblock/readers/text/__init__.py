"""Text as people save it, to columns: encodings, lines, delimiters, headers and numbers."""
