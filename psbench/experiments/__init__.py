"""What to run: experiments, their TOML files, and suites of problems."""
