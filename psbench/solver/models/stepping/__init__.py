"""The best step within a radius, the bounds and the constraints."""
