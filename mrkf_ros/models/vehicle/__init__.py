"""The planar ground vehicle."""
