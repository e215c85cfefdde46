"""What a decoder listens to: controls that see only a nuisance, on its own trials and folds."""
