from .locations import read_locations as read_locations
from .matching import locate as locate
from .reading import read_counts as read_counts
