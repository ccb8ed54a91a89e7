"""The executor, which turns tables into events by a whole recipe.

It knows no vocabulary and no file's name.
"""
