"""Random graphs with known communities, sampled straight into a store."""

from dblock.simulate.co_blocks import scbm
from dblock.simulate.flows import dsbm
from dblock.simulate.planted import dcsbm, ncsbm
from dblock.simulate.popularity import pabm
from dblock.simulate.simulation import Simulation
from dblock.simulate.voxels import spatial

__all__ = ["Simulation", "dcsbm", "dsbm", "ncsbm", "pabm", "scbm", "spatial"]
