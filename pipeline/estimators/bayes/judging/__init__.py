"""Whether a sample will do, and what it says of each entry."""
