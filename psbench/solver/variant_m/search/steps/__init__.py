"""The trust-region subproblems: for values, for residuals, and under constraints."""
