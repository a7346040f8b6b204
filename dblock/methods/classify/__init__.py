"""Labels for every node, from those of a few."""

from dblock.methods.classify.classifying import classify as classify
