"""Faults, inflicted on real processes: ``python -m benchmarks.faults [PIECE]...``."""
