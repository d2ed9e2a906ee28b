"""Paths that take a row from its operands to its result in one kernel, with no plan."""
