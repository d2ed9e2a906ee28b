"""Paths for a batch of products (`ProductRows`) whose rows the row kernel does not serve best.

`stack` runs many rows under one plan, and `row_by_row` runs each as a product of its own.
"""
