"""Aligns scans with each other or with CAD, fuses them and meshes them."""
