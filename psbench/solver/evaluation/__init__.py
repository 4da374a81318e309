"""The only caller of users' functions. It counts the calls and keeps the budget."""
