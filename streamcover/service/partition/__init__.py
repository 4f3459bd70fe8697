"""An owned partition's life, from its input to its commits."""
