"""A first ensemble from one state."""
