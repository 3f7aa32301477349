"""Reconstructing many captures: on this machine, or on a Dask cluster."""
