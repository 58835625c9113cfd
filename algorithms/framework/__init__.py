"""What every algorithm is built from: its base class, parameter kinds and given values."""
