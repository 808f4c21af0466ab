"""Notifications: webhooks, and e-mail, chat and the rest through Apprise."""
