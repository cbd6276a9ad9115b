"""What retrievals need to know of the air and the ground."""
