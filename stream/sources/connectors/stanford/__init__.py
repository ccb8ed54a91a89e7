"""StanForD 2010: the operational monitoring (.mom) files of forest machines."""
