def draw(rng):
    return rng.uniform(0, 2)
