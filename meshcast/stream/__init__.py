"""The engine, and the runners that connect it to the world."""
