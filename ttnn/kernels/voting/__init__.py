"""The voting agent. `recipe` sizes it for a task, `agent` joins its parts, and `rule` is how it learns."""
