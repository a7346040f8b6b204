"""Tables with a row a node, and covariates."""
