"""From one capture of a board to the few kilobytes that the adjustment needs."""
