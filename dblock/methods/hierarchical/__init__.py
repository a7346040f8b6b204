"""Communities at every scale, from the multilevel engine."""

from dblock.methods.hierarchical.estimator import HierarchicalSpectral as HierarchicalSpectral
