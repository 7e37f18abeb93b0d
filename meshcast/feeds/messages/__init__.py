"""JSON messages into checked canonical rows, for HTTP and Kafka alike. Start at `decoder.py`."""
