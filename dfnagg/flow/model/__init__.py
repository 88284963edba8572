"""The discrete model: a problem assembled on a mesh, what drives it, and its steady and transient states."""
