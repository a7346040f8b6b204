"""Mixtures in spherical coordinates (Sanna Passino, Heard and Rubin-Delanchy)."""

from dblock.methods.spherical.estimator import SphericalMixture as SphericalMixture
