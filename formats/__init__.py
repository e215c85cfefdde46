"""File formats, one module each. `plumbing.files` picks among them."""
