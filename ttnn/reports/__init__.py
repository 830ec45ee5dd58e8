"""What a run leaves for people: result files, tables, figures, TensorBoard and HTML."""
