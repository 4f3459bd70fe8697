"""A deployment's topics: what they are, what is wrong with them, and how they are created."""
