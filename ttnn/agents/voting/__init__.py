"""The voting agent. `recipe` sizes it for a task, `kernel` joins its parts, and `rule` is how it learns."""
