"""Simulated subjects, seen through the head model."""
