"""What hidden nodes need: which CPTs they join, which of those the data determine, and one network for many draws."""
