"""The paths that do the work, one to a file. gpuconv/paths.py lists them all."""
