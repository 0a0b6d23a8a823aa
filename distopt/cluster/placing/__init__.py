"""Which nodes share an actor, and on which host it runs."""
