"""A simulated Tokyo. It shows the parts working together, and says nothing about accuracy."""
