"""What heights say: the ground, what stands on it, and its shadows."""
