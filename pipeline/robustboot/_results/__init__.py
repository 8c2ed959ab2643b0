"""Reductions of a cube. They are lazy on a stored one, and run no code from it."""
