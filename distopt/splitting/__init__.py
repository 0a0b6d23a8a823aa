"""From one conic program to nodes that share little of it, and from their answer back."""
