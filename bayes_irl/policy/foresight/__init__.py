"""The paper's utility for a customer who plans ahead: the soft Bellman recursion."""
