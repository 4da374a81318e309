"""What gain matters, and the verdict."""
