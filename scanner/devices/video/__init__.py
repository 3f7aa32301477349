"""Projectors that are driven as a screen."""
