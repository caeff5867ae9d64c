"""River models: one TOML file in its own units, and the files that it names."""
