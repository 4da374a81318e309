"""Lists of runs: their definition, execution and storage."""
