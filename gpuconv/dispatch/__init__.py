"""Jobs, the protocol of a path, the prices of work, and the one function that chooses a path."""
