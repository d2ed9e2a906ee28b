"""Opening the context of a call on a backend, and the paths that run on a Dask cluster."""
