"""Trials that follow a cue, each to be given its class."""
