"""From features to an honest score: folds, search, classification."""
