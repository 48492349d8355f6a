"""Long jobs: threads, dask, progress, cancelling, memory and compiling."""
