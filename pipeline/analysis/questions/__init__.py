"""What an analyst asks of a network: queries, explanations, and what to observe or collect next."""
