"""The statistical methods, as functions on plain numbers and arrays."""
