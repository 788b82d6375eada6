"""Where the state lives: geometry, meshes, levels, tiles and interpolation."""
