"""C3D and TRC files of 3D markers, as takes."""
