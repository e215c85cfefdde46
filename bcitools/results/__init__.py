"""Metrics, statistics and descriptions of streams and results."""
