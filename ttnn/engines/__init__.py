"""Engines play whole episodes. The torch engine defines the results, and the fused ones equal it."""
