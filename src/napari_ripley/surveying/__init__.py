"""Finding, naming and measuring the parts of a specimen that are not its bulk."""
