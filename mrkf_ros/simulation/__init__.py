"""Simulated sensors, and Monte Carlo runs."""
