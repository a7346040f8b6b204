"""One embedding and one partition for a cohort (Lei and Lin 2023; Arroyo et al. 2021)."""

from dblock.methods.joint.estimator import JointSpectral as JointSpectral
