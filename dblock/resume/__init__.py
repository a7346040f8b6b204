"""Loops that save their state after each step, and the checkpoint folder that holds it."""
