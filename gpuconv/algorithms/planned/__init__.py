"""The general path for a large product, which runs one of the five methods in as many parts as memory needs.

product.py holds the path, and its steps are:

1. preparing.py reads the operands, and takes out their offset and stride.
2. plan.py estimates the number of terms (sample.py), and has a method chosen (method_paths.py, model.py)
   along with a split (splitting.py, fitting.py).
3. parts.py runs, checks and retries each part. Parts that hash share their FFTs through exchange.py.
4. joining.py joins the parts' results.
"""
