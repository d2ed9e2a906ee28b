"""The public functions and their options: the top layer, where every call begins.

Each function checks its options (`options.py`), has `inputs/` read its operands, states a job for `lowering/`
or `algorithms/`, and returns the result in a container or an array.
"""
