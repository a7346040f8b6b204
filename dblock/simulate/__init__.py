"""Random graphs with known communities, sampled straight into a store."""

from dblock.simulate.block_models import dcsbm, dsbm, ncsbm, pabm, scbm
from dblock.simulate.simulation import Simulation
from dblock.simulate.voxels import spatial

__all__ = ["Simulation", "dcsbm", "dsbm", "ncsbm", "pabm", "scbm", "spatial"]
