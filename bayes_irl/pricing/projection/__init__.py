"""The months ahead under a line-up: who is still here, the plan that they hold, and its bill."""
