"""The arguments and flags that commands have in common."""
