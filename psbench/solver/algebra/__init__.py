"""Dense or sparse matrices, and the programs and systems that are made of them."""
