"""TIFF in its dialects: one file, a series of files, or a folder of frames."""
