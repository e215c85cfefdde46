"""Steps that reshape and clean recordings and epochs."""
