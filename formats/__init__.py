"""File formats, one module each. `files` picks among them."""
