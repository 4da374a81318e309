"""Where to evaluate: the iterate, the scale, the frames, probes and lines."""
