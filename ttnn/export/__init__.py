"""An agent as C or Verilog, filled into templates from its description."""
