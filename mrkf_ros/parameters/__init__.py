"""How a parameter is defined and read."""
