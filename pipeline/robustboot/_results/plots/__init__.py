"""Plots of a cube. Each computes only what it draws, and matplotlib is imported on first use."""
