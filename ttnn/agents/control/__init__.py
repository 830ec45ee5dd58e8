"""The control agent, for continuous actions."""
