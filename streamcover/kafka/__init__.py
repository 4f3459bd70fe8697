"""All that streamcover says to Kafka, on aiokafka's connections, requests and record batches.

Nothing here changes aiokafka itself, so a program's own clients behave as they would without us.
"""
