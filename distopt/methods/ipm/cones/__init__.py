"""One file a kind of cone, each behind `cone.Cone`. `product.Product` joins a group's."""
