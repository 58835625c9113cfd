"""How results look: colours, layer styles and the layer group."""
