"""Variant M: a search proposes a point, and a certificate decides whether it is a minimizer."""
