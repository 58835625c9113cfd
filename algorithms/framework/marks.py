"""The custom properties by which the plugin knows its own layers, also in a project that was saved."""

BLEND_KEY = "lidar_unmixing/blend_key"  # a blend's materials and colours, as JSON
NAMED_CLASSES = "lidar_unmixing/named_classes"  # each value is a material
NAMED_BANDS = "lidar_unmixing/named_bands"  # each band is a material
EXTRA_VIEW = "lidar_unmixing/extra_view"  # added only to be looked at, such as an image's true colour

# On a node of the layer tree: the output that it shows; for a group, the run's main output. It is not
# on the layer, whose properties are copied and lost with its style.
SHOWS = "lidar_unmixing/shows"
ONE_AT_A_TIME = "lidar_unmixing/one_at_a_time"  # on a group whose layers cover each other
