"""The comparison with the paper: the only code that reads its published figures."""
