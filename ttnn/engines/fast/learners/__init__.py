"""Compiled learners: one module for each `kind` of agent, with what `frame` asks for.

`patterns`, `clusters`, `actions` and `traces` are the parts that the agents with two columns share.
In every function, `agent` is the record of the agent's description, and `lane` that of one seed in play.
"""
