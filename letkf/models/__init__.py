"""The model protocol, the built-in models and external programs."""
