"""The stopping test. It trusts only the values that it has asked for itself."""
