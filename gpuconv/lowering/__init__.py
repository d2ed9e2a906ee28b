"""The layer that turns tensors, Fractions and modes into jobs on vectors, and turns their results back.

api/ calls it with operands that have been read, and it hands its jobs to the dispatcher.
"""
