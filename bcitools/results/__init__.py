"""Descriptions of streams, reports on results, and statistics across them."""
