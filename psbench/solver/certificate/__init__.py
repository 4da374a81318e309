"""The stopping test of variant M. It trusts only the values that it has asked for itself."""
