"""The fringescan command."""
