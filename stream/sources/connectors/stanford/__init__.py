"""Reads StanForD 2010 operational monitoring (.mom) files of forest machines."""
