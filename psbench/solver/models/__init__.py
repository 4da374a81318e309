"""Variant M, which is not in the paper: models, scale, noise and the stopping test."""
