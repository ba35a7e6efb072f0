"""Fault detection, isolation and exclusion. docs/faults.md gives the method."""
