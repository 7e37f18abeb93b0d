"""Everything that a workspace folder stores: settings, history, models, zones, tokens, results."""
