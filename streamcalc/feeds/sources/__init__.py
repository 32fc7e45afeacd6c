"""Where messages come from. Each source fills an inbox, and those on a network reconnect."""
