"""Validated, immutable settings."""
