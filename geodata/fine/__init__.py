"""The parts of Sharpen's run: the coarse map, the fine grid, the layers on it, and the work on a tile."""
