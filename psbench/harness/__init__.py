"""A fair contest: the meter, the features, the peers and users' solvers."""
