"""Users' own agents and tasks, and what makes them ready to compile."""
