"""From a formula and a table to the rows that kernels see."""
