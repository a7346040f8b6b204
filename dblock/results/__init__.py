"""A result: its tables, saving and opening it, and comparing two."""
