"""What commands share: options, the runner and the terminal."""
