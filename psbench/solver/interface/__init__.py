"""The library's functions, with SciPy's conventions."""
