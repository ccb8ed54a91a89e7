"""This package deduplicates, merges and stores the events that each batch has received."""
