"""Brain images: an atlas as a covariate, and labels as NIfTI. It needs the ``neuro`` extra."""

from dblock.neuro.regions import Regions, locate_regions
from dblock.neuro.voxels import Voxels, locate

__all__ = ["Regions", "Voxels", "locate", "locate_regions"]
