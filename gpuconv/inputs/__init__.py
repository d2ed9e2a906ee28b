"""Reading the arrays, lists and scalars of any library as numbers that the kernels take."""
