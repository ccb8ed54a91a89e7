"""The executor. It obeys a whole recipe, and knows no vocabulary and no file's name."""
