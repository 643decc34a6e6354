"""Customers' days, each with its quota left and price, and the ledger of their cycles."""
