"""The row and column P300 speller."""
