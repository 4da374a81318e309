"""Tables, profiles, plots and pages made from run records."""
