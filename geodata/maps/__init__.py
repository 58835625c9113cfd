"""Maps of fractions: reading, summarising and sharpening them."""
