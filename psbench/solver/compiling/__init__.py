"""How the hot loops become machine code. Never with fast-math: counts need exact IEEE results."""
