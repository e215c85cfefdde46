"""Recording devices, one module each, and the cue protocol."""
