"""Running products: plan, split, run, check and retry, here or on Dask."""
