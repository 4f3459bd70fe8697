"""What a batch of events does to the layers below, and what it publishes."""
