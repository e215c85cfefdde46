"""Beamformers: spatial filters from the head model and the covariance of the data."""
