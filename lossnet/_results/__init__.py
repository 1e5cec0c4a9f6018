"""Answers, under the user's names and in the user's units."""
