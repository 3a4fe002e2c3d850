"""Audio file formats. Each is known by its content, and its length by the samples that are there."""
