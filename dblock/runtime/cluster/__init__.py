"""What needs `distributed`: connecting, checking workers, and running tasks through faults."""
