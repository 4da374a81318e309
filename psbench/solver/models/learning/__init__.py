"""What the samples say: quadratics of values, and models of residuals and constraints."""
