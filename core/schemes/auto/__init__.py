"""The scheme `auto`: learnt from a sample of the scene (`learning`), then applied to any window (`model`)."""
