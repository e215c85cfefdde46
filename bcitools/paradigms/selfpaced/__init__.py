"""Self-paced detection: a threshold on variance, run over continuous data."""
