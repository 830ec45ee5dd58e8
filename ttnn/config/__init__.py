"""The configuration: its schema, its presets and overrides, and the tables of parts that it chooses from."""
