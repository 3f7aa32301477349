"""The command line and the desktop app. Neither holds algorithms."""
