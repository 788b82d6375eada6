"""What a model's variables mean: where they lie, which quantities they give, and what follows."""
