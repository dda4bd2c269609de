"""Listing graphlets, their energies, and the Screen."""
