"""The state on its manifold, its update, and its tie to the map's frame."""
