"""What workers offer, which job each gets, and telling a sick one. None of it needs Ray."""
