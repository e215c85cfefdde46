"""Averages over each class's trials."""
