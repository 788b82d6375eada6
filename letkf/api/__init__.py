"""The functions that `import letkf` offers."""
