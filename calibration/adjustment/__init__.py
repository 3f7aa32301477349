"""One bundle adjustment of both lenses, their relative pose, the board and its poses."""
