"""Types of node, from whom they send to and receive from."""

from dblock.methods.types.estimator import ConnectivityTypes as ConnectivityTypes
