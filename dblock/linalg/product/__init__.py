"""The blocked product A·X: the one operator that reads edges."""
