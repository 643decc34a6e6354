"""The log-likelihood and its derivatives, by day, by group and compressed."""
