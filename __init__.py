"""LiDAR Unmixing."""
