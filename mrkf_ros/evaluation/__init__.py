"""Simulation, Monte Carlo, sweeps and reports."""
