"""The loss of a pool whose names are independent."""
