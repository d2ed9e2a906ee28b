"""Products of tensors, as products of vectors: a linear map takes each point to an index.

arrays.py and chain.py take the operands from api/. product.py chooses a map for lists of points, and tiles.py
multiplies dense arrays without listing them.
"""
