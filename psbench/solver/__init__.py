"""The engine: one module for each step of the method."""
