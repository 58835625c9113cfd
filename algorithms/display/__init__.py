"""How results look: colours, layer styles, the layer group and the HTML report."""
