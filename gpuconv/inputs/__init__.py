"""Reading the arrays, lists and scalars of any library into the forms that the kernels take.

The public functions and the containers start at operands.py (one vector), batches.py (many vectors),
entries.py (a tensor), events.py (event times) or scalars.py (an option). Throughout, `given` is the user's
argument, `name` is what errors and warnings call it, and `device` is the number of a GPU, or None for the
host.
"""
