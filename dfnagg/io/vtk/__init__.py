"""VTK's file formats, as points, cells and named arrays. Knows nothing of what they mean."""
