"""The input image as a cube of reflectance: its scale, usable bands and mask."""
