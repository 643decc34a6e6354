"""Where usage is heading: the season and drift that all share, and each customer's own."""
