"""Between a task's own observations and actions, and an agent's row of numbers and its heads."""
