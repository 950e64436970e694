"""The documents that clients send and receive."""
