"""Electrode positions and the layered-sphere model of the head."""
