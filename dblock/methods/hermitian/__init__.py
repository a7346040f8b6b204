"""Maximum likelihood on the directed block model (Cucuringu, Dong and Zhang)."""

from dblock.methods.hermitian.estimator import HermitianMLE as HermitianMLE
