"""Where tasks run, scratch space, the memory budget, progress and checkpoints."""
