"""What the user states, whether it makes sense, and the plan: what crosses which link."""
