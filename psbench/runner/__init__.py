"""Runs, and making them: in this process, in workers or on Dask, with a store to resume from."""
