"""Model files: `.pomdp`, POMDPX and TOML."""
