"""What flows down a pipe, and how steps are run and recorded."""
