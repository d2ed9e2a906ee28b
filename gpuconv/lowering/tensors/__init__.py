"""Products of tensors, as products of vectors: a linear map takes each point to an index."""
