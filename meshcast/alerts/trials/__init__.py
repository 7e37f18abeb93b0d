"""What the alert rules would have sent over stored history."""
