"""What a user writes: stations, classes, their laws, and the schema that checks them."""
