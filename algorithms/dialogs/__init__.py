"""The parameters of the larger dialogs, and those that dialogs share."""
