"""What lies between a method's slots and the links, which may lose messages or delay them."""
