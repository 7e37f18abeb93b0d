"""What all processes of a cluster must agree on: settings, places, model and regions."""
