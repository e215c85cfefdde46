"""The kinds of experiment. Each has a `Decoder` that is trained, replays offline and live, and scores itself."""
