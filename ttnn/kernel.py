"""What a kernel of your own may import: layers of columns, and mathematics with the same bits everywhere."""

from ttnn.compiler.library import atan2, cos, dot, exp, floor, log, power, sin, sqrt, sum, tanh
from ttnn.custom.kernels import Layer

__all__ = ["Layer", "atan2", "cos", "dot", "exp", "floor", "log", "power", "sin", "sqrt", "sum", "tanh"]
