"""Variant M on every class of problem, judged by one rule, beside a committed baseline."""
