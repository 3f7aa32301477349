"""Scenes with exact truth, and the virtual rig that photographs them."""
