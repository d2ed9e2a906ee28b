"""The paths that do the work, grouped by the kind of job that they serve.

A path is one algorithm for a job, with an estimate of its cost. gpuconv/paths.py lists them all, and
`dispatch.select` runs the cheapest that meets the job's tolerance and memory limit.
"""
