"""One module for each network format, and what their readers and writers share."""
