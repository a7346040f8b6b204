"""The default, which chooses among the other methods."""

from dblock.methods.auto.estimator import AutoSpectral as AutoSpectral
