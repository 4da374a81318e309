"""What a problem is: elements, sizes and subspace structure."""
