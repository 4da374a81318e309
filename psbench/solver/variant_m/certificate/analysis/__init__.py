"""From the values on a stencil to a bound on the decrease that is left. Nothing here calls f."""
