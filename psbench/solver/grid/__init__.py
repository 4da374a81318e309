"""The method of Price and Toint (2004): a module for each step, and nothing else."""
