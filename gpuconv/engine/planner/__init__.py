"""One cost model: picks the method, and the number of parts that memory calls for."""
