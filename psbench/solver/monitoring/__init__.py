"""What a method tells its caller, during a run and after it."""
