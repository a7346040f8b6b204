"""Brain images: parcels, an atlas as a covariate, and labels as NIfTI. It needs nibabel."""

from dblock.neuro.parcels import parcellate
from dblock.neuro.regions import Regions, locate_regions
from dblock.neuro.voxels import Voxels, locate

__all__ = ["Regions", "Voxels", "locate", "locate_regions", "parcellate"]
