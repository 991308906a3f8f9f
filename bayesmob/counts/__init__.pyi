from .locations import locate as locate
from .locations import read_locations as read_locations
from .reading import read_counts as read_counts
