"""The stored forms of models and monitors."""
