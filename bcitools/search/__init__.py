"""Choosing a feature's window, order, band and channels by inner cross-validation."""
