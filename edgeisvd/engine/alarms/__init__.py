"""An alarm's states, and the words for their changes."""
