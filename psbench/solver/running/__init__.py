"""Run a method on a problem, from one start or from several."""
