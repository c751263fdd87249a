"""How a generator learns. `stages` has the order."""
