"""Trajectories in memory and in NetCDF files."""
