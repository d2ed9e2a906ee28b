"""`python -m gpuconv selftest`: whether every kernel and method works on this machine."""
