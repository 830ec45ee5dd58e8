"""The control agent: continuous actions from the voting agent's columns, all in whole numbers."""
