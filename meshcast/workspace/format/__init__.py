"""The version of what a workspace stores, and the upgrade from earlier versions."""
