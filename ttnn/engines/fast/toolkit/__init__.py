"""What the compiled code is written with. Nothing here knows of agents or tasks."""
