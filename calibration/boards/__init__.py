"""Calibration boards: their geometry, their print, and a simulated one."""
