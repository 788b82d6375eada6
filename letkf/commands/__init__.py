"""One file per subcommand of `letkf`."""
