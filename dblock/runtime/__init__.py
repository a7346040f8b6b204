"""Jobs: where tasks run, scratch space, the memory budget and progress."""
