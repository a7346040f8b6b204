"""The choice of K from a spectrum: the edge of the noise, and gaps above it."""
