"""`replay`: stored history pushed through the live engine."""
