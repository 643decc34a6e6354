"""What daily states are: a customer's days, each with its quota left, days left and price."""
