"""Text decoding, corpus tables, labels, feature archives and the file container."""
