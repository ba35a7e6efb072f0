"""Heading initialisation: how the vehicle is followed until motion has shown its heading."""
