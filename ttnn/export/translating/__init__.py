"""Translates the compiled voting learner into C for one agent, so that its rule is not written a third time.

Settings are constants there. So every value's range can be worked out: code that cannot run is left out,
numbers get the narrowest type that holds them, and state that never changes becomes a table in flash.
"""
