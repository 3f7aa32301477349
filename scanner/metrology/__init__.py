"""Finds and fits artefacts in a cloud, and runs the acceptance test. Nothing here needs Open3D."""
