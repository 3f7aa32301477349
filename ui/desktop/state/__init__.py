"""What the app knows and does, without any widget. Long work runs on the lanes of `jobs`."""
