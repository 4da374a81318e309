"""What M's search and its certificate share: the problem's outputs, and differences of them."""
