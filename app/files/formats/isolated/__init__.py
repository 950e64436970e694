"""Binary formats, which native code parses in a child process under a memory cap."""
