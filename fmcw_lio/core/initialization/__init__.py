"""The first state, from the first few scans: at rest, by Free-Init, or by geometry alone."""
