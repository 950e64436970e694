"""What an import's answer says of the components: known, new, suspect and ended."""
