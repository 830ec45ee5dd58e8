"""The built-in tasks. Their physics is float64 in one order of operations, with no maths library."""
