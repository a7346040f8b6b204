"""From vectors or edges to labels: k-means, refinement, fragments and block sums."""
