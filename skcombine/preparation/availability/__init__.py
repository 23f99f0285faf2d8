"""When an item could not be sold, and the limits of its sales: what the user declares, and what the data show."""
