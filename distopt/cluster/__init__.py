"""Ray and ZeroMQ: processes that run an object they are handed, and the links between them."""
