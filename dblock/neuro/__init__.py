"""Brain images: parcels, an atlas as a covariate, and labels as images. It needs nibabel."""

from dblock.neuro.parcels import parcellate
from dblock.neuro.regions import Regions, locate_regions
from dblock.neuro.vertices import Vertices
from dblock.neuro.voxels import Voxels, locate
from dblock.neuro.ward import WardParcels

__all__ = ["Regions", "Vertices", "Voxels", "WardParcels", "locate", "locate_regions", "parcellate"]
