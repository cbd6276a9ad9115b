"""Science and file formats: arrays in, arrays out."""
