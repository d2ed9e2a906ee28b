"""`python -m gpuconv selftest`: whether every kernel and method works on this machine.

runner.py runs the cases that cases.py lists on each backend. On a compiled backend it then runs them again
under shadow.py, which compares every launch with the kernel's NumPy specification.
"""
