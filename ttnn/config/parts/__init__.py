"""One table for each kind of part: its name, its keys and its builder. Nothing else switches on a name."""
