"""The live forecasting engine, and the three ways to run it: embedded, on Kafka and in replay."""
