"""The estimators: a file for each paper, which reads like its algorithm box."""
