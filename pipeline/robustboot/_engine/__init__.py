"""Turns a job into Dask tasks that fill a cube. It knows no estimator by name."""
