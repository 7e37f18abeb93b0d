"""The panel: a bounded window of recent sales, population and weather."""
