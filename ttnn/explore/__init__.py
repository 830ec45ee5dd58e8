"""Explorers change an agent's action weights between episodes."""
