"""Pictures of a growth, of a run and of a structure."""
