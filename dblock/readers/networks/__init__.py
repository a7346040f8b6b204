"""Formats and objects that list their nodes and then their edges."""
