"""Variant M: a search step from quadratic models of the elements. It is not in the paper."""
