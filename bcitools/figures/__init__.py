"""The figures of each kind of stream, and drawing them: in the terminal, as pictures and on a page."""
