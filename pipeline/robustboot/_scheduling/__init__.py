"""Where tasks run: on the active Dask client, or on local threads."""
