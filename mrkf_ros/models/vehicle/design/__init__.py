"""Gains and proofs for the vehicle's bands of speed."""
