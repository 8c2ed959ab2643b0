"""From files and frames to partitions, and from a formula to the matrix that kernels see."""
