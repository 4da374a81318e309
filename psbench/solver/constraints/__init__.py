"""A constrained problem as variant M meets it: one call, many outputs, one measure of progress."""
