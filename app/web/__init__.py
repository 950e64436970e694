"""The pages: static shells that hold no data and call the JSON API."""
