"""What each model's files mean, as data: a TOML file per model."""
