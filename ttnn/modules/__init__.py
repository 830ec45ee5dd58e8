"""What a torch module needs to own a kernel's state, and to call that kernel."""
