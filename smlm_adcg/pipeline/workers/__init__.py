"""Where tasks run: a pool of processes (the command), of threads (the Python API), or a Dask cluster."""
