"""The feed of changes in advice: what enters it, reading and acknowledging it, and pushing it."""
