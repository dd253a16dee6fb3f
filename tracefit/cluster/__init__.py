"""Runs the reading and the fitting on Dask workers. Dask is imported only once a cluster is named."""
