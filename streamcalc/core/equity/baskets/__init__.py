"""What an equity index holds, and the prices at which it carries its members."""
