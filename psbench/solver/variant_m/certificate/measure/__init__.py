"""Where the certificate evaluates. The search's hints serve here, and nowhere else."""
