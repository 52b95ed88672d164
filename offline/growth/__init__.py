"""Growth runs, the sampling that chooses them, and inspection plans made from them."""
