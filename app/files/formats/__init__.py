"""From a file's bytes to rows of text, and the header among them."""
