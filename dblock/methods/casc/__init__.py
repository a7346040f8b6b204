"""Covariate-assisted spectral clustering (Binkiewicz, Vogelstein and Rohe)."""

from dblock.methods.casc.estimator import CovariateAssisted as CovariateAssisted
