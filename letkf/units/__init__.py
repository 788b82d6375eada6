"""Units: how people spell them, and the one path by which anything is converted."""
