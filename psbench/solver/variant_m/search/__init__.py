"""A trust-region method. It may use any heuristic, as nothing that it believes makes a success."""
