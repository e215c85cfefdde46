"""BIDS: finding recordings in a tree, reading their sidecars, and writing both."""
