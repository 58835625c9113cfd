"""Five covers told apart by physics and height alone, and the samples that they give for unmixing."""
