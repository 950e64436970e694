"""Routes by resource, error handling and access control."""
