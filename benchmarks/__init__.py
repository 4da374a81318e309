"""Measurements, run by `make bench`. Times are compared only within one run."""
