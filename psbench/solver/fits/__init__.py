"""`least_squares`: its losses and data, the errors of its parameters, and its summary."""
