"""Where the search samples: the scale of x, the basis, and finite differences."""
