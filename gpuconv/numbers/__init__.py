"""What the values of an operand mean: integers, floats and Fractions, their tolerances and error bounds.

The paths call this layer to turn operands into what a method multiplies, and its sums into finished terms.
"""
