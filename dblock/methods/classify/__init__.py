"""Labels for every node, from a few nodes whose labels are known."""

from dblock.methods.classify.classifying import classify as classify
