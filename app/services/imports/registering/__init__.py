"""A file's components as the registrations that a gateway would have put."""
